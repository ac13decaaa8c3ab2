//go:build !linux

// Package local runs workspaces on the control plane's own machine, where that is Linux.
package local

import (
	"errors"

	"github.com/berth/berth/pkg/controlplane/internal/provider"
)

// Provider is never made here.
type Provider struct{ provider.Provider }

// New fails: the agent needs Linux.
func New(Config) (*Provider, error) { return nil, errors.ErrUnsupported }

// Resume has nothing to bring back.
func (*Provider) Resume() {}

// Close has nothing to stop.
func (*Provider) Close() {}

// Init is never called here.
func Init() {}
