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
	"slices"
	"time"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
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
	// Create starts a machine whose agent will redeem the token, from m.Disk if
	// there is one. If there is a machine already, it starts and returns that one.
	Create(ctx context.Context, m Machine, bootstrapToken string) (State, error)
	// Inspect reports on the machine that Create returned.
	Inspect(ctx context.Context, m Machine) (State, error)
	// Save halts the machine and keeps its files. It returns nil until they are
	// safe, and ErrGone if there is no machine.
	Save(ctx context.Context, m Machine) (*Disk, error)
	// Release gives up all that a stopped workspace does not need: everything
	// but m.Disk. If that is not there, it removes nothing and returns ErrGone.
	Release(ctx context.Context, m Machine) (done bool, err error)
	// Delete removes all that was made for the workspace, and reports whether
	// it is all gone. m.ID is empty if no Create was seen to succeed, though
	// one may have.
	Delete(ctx context.Context, m Machine) (gone bool, err error)
}

// ErrGone means that something was deleted outside Berth.
var ErrGone = fault.New(fault.Conflict, "It was deleted outside Berth.")

// Account is a provider whose machines are in a user's own account, where they
// may change behind Berth's back.
type Account interface {
	Provider
	// CheckToken makes sure that a credential can make machines.
	CheckToken(ctx context.Context, credential string) error
	// Survey lists all that bears this installation's label.
	Survey(ctx context.Context, credential string) ([]Holding, error)
	// Discard deletes one of those, if it still bears the label.
	Discard(ctx context.Context, credential string, h Holding) error
}

// Lessor is a provider whose machines stop unless their time is extended.
type Lessor interface {
	// Extend must be called every few minutes.
	Extend(ctx context.Context, m Machine) error
}

// Kinds of Holding.
const (
	Server   = "server"
	Snapshot = "snapshot"
)

// Holding is a thing in an account. Any kind but Server and Snapshot is free, and holds no work.
type Holding struct {
	Kind        string         `json:"kind"`
	ID          string         `json:"id"`
	Name        string         `json:"name"`
	WorkspaceID string         `json:"workspaceId"`
	Attempt     string         `json:"attempt"`
	Price       protocol.Price `json:"price"`
	CreatedAt   time.Time      `json:"createdAt"`
}

// Disk is a stopped workspace's files.
type Disk struct {
	ID    string
	Price protocol.Price
}

// Info is what is fixed about a provider.
type Info struct {
	ID    string
	Title string
	// CredentialKind is the kind of vault credential that it needs, if any.
	CredentialKind string
	// Notice is a standing warning for its users, if any.
	Notice string
	// ByHand says that the user starts the agent, with an install command.
	ByHand bool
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
	// ID and Disk are the provider's own, from State and Disk.
	ID, Disk string
	// Attempt is the id of this create, start or stop, and Earlier has those before it.
	Attempt string
	Earlier []string
	// Force says that the machine has had long enough to shut down by itself.
	Force bool
}

// Made reports whether an attempt is one of this workspace's. If not, the
// database has been restored from before it, and what it made must be left alone.
func (m Machine) Made(attempt string) bool {
	return attempt == m.Attempt || slices.Contains(m.Earlier, attempt)
}

// State is where a machine stands.
type State struct {
	ID    string
	Power Power
	// Location and Price are set by Create, where there are such things.
	Location string
	Price    protocol.Price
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

// RefuseChoices is the Plan of a provider that has one kind of machine.
func RefuseChoices(m Machine) error {
	if m.ServerType != "" || m.Location != "" {
		return fault.New(fault.Invalid, "This provider has no server types or locations. Leave them out.")
	}
	return nil
}
