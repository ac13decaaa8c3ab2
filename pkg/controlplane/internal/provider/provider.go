// Package provider is the interface behind which machines are made.
//
// The control plane may die between any two instructions, so every method is
// safe to repeat and none waits for a machine: each moves things one step and
// says where they stand, and the caller asks again later.
//
// Errors are faults whose message tells the user what to do. One for which
// fault.Transient holds is retried until the phase's deadline; any other ends
// the phase at once.
package provider

import (
	"context"
	"time"

	"github.com/berth/berth/pkg/protocol"
)

// Provider makes and removes machines.
type Provider interface {
	Info() Info
	// Offers lists what the account can order, cheapest first. It is empty
	// where there is nothing to choose.
	Offers(ctx context.Context, credential string) ([]protocol.Offer, error)
	// Plan checks a request before anything is made, and returns the offer
	// that meets it. An empty ServerType or Location leaves the choice to Plan.
	Plan(ctx context.Context, m Machine) (protocol.Offer, error)
	// Create starts a machine whose agent will redeem the token. If an earlier
	// call made one already, it returns that one.
	Create(ctx context.Context, m Machine, bootstrapToken string) (State, error)
	// Inspect reports on the machine that Create returned.
	Inspect(ctx context.Context, m Machine) (State, error)
	// Delete removes all that was made for the workspace, and reports whether
	// it is all gone. m.ID is empty if no Create was seen to succeed, though
	// one may have.
	Delete(ctx context.Context, m Machine) (gone bool, err error)
}

// Info is what is fixed about a provider.
type Info struct {
	ID    string
	Title string
	// CredentialKind is the kind of vault credential that it needs, if any.
	CredentialKind string
	// Notice is a standing warning for its users, if any.
	Notice string
	// Mirrors is the hosts that its machines install packages from. A confined one may reach them.
	Mirrors []string
	// PollInterval is how long to leave between two looks at one machine.
	PollInterval time.Duration
}

// Machine names one workspace's machine, whether or not it exists yet.
type Machine struct {
	WorkspaceID string
	Name        string
	// Credential is the owner's token for this provider.
	Credential string
	ServerType string
	Location   string
	// Confined asks that the machine reach nothing but the control plane, where
	// the provider can see to that.
	Confined bool
	// ID is the provider's own, from State.
	ID string
}

// State is where a machine stands.
type State struct {
	ID    string
	Power Power
}

// Power says whether a machine runs.
type Power int

// The values of Power.
const (
	Absent Power = iota
	Starting
	Running
	Off
)
