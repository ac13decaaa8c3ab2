package hetzner

import (
	"context"
	"crypto/ed25519"
	"slices"
	"strings"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"
	"golang.org/x/crypto/ssh"

	cloudinit "github.com/berth/berth/cloud-init"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

// Given a name, Hetzner takes the image of the server type's architecture.
const image = "ubuntu-24.04"

// Create implements provider.Provider.
func (p *Provider) Create(ctx context.Context, m provider.Machine, bootstrapToken string) (provider.State, error) {
	h, err := p.holding(m)
	if err != nil {
		return provider.State{}, err
	}
	server, err := ensure(ctx, "a server named "+h.name, h.servers, func(ctx context.Context) (*hcloud.Server, error) {
		return p.order(ctx, h, m, bootstrapToken)
	})
	switch {
	case err != nil:
	case !isKnown(m, server):
		return provider.State{}, errUnknownServer
	case idOf(server.ID) == m.ID && server.Status == hcloud.ServerStatusOff: // after a stop that failed
		_, _, err = h.api.Server.Poweron(ctx, server)
	}
	if err != nil {
		return provider.State{}, explain(err, m.Credential, bootstrapToken)
	}
	state := stateOf(server)
	state.Location, state.Price = server.Location.Name, p.priceOf(ctx, m.Credential, server)
	return state, nil
}

func isKnown(m provider.Machine, server *hcloud.Server) bool {
	return idOf(server.ID) == m.ID || m.Made(server.Labels[labelAttempt])
}

var errUnknownServer = fault.New(fault.Conflict, "This workspace has a server that Berth has no record of, as after restoring a backup. "+
	"It may hold newer work, so Berth left it alone. Rescue or delete it, then try again.")

// order makes the server, in another location of the same zone if its own has sold out.
func (p *Provider) order(ctx context.Context, h holding, m provider.Machine, bootstrapToken string) (*hcloud.Server, error) {
	opts := hcloud.ServerCreateOpts{Name: h.name, Labels: h.labels(), ServerType: &hcloud.ServerType{Name: m.ServerType}, Image: &hcloud.Image{Name: image}}
	var err error
	if opts.UserData, err = p.userData(bootstrapToken); err != nil {
		return nil, err
	}
	if m.Disk != "" {
		if opts.Image, _, err = h.disk(ctx, m); err != nil {
			return nil, err
		}
	}
	rules, err := p.firewallRules(ctx, m)
	if err != nil {
		return nil, err
	}
	if err := h.furnish(ctx, &opts, rules); err != nil {
		return nil, err
	}
	for tried := []string{m.Location}; ; {
		opts.Location = &hcloud.Location{Name: tried[len(tried)-1]}
		made, _, err := h.api.Server.Create(ctx, opts)
		if !hcloud.IsError(err, hcloud.ErrorCodeResourceUnavailable, hcloud.ErrorCodePlacementError) {
			return made.Server, err
		}
		p.catalogues.forget(m.Credential)
		offers, err := p.Offers(ctx, m.Credential)
		if err != nil {
			return nil, err
		}
		next := neighbour(offers, m.ServerType, tried)
		if next == "" {
			return nil, fault.New(fault.Conflict, "Hetzner has sold out of %s in %s. Start the workspace again later, or make one of another type.", m.ServerType, strings.Join(tried, ", "))
		}
		tried = append(tried, next)
	}
}

// neighbour returns a location in the zone of the first one tried that has the type in stock, or "".
func neighbour(offers []protocol.Offer, serverType string, tried []string) string {
	first := slices.IndexFunc(offers, func(o protocol.Offer) bool { return o.Location == tried[0] })
	for _, o := range offers {
		if first >= 0 && o.Zone == offers[first].Zone && o.ServerType == serverType && o.Available && !slices.Contains(tried, o.Location) {
			return o.Location
		}
	}
	return ""
}

// Inspect implements provider.Provider.
func (p *Provider) Inspect(ctx context.Context, m provider.Machine) (provider.State, error) {
	h, err := p.holding(m)
	if err != nil {
		return provider.State{}, err
	}
	server, err := h.server(ctx, m.ID)
	return stateOf(server), explain(err, m.Credential)
}

func stateOf(server *hcloud.Server) provider.State {
	if server == nil {
		return provider.State{Power: provider.Absent}
	}
	state := provider.State{ID: idOf(server.ID), Power: provider.Starting}
	switch server.Status {
	case hcloud.ServerStatusRunning, hcloud.ServerStatusStopping: // its disk is still in use
		state.Power = provider.Running
	case hcloud.ServerStatusOff:
		state.Power = provider.Off
	case hcloud.ServerStatusDeleting:
		state.Power = provider.Absent
	}
	return state
}

func (p *Provider) userData(bootstrapToken string) (string, error) {
	if err := p.checkReachable(); err != nil {
		return "", err
	}
	checksums, err := p.checksums()
	if err != nil {
		return "", err
	}
	userData, err := cloudinit.UserData(p.config.PublicURL, bootstrapToken, checksums)
	if err != nil {
		return "", fault.New(fault.Conflict, "Berth cannot set up a server: %v. Whoever runs it must check its settings.", err)
	}
	return userData, nil
}

// ensure returns what an earlier call made, or else makes it.
func ensure[T any](ctx context.Context, what string, find func(context.Context) ([]*T, error), create func(context.Context) (*T, error)) (*T, error) {
	found, err := find(ctx)
	if err == nil && len(found) == 0 {
		var made *T
		if made, err = create(ctx); !hcloud.IsError(err, hcloud.ErrorCodeUniquenessError) {
			return made, err
		}
		// A request that we gave up on may have been carried out since we looked.
		found, err = find(ctx)
	}
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fault.New(fault.Conflict, "Your Hetzner project already has %s, without this workspace's labels. "+
			"Berth left it alone. Delete this workspace and create another.", what)
	}
	return found[0], nil
}

// furnish gives an order its firewall and its key.
func (h holding) furnish(ctx context.Context, opts *hcloud.ServerCreateOpts, rules []hcloud.FirewallRule) error {
	firewall, err := ensure(ctx, "a firewall named "+h.name, h.firewalls, func(ctx context.Context) (*hcloud.Firewall, error) {
		made, _, err := h.api.Firewall.Create(ctx, hcloud.FirewallCreateOpts{Name: h.name, Labels: h.labels(), Rules: rules})
		return made.Firewall, err
	})
	if err != nil {
		return err
	}
	key, err := ensure(ctx, "an SSH key named "+h.name, h.keys, h.createKey)
	opts.SSHKeys, opts.Firewalls = []*hcloud.SSHKey{key}, []*hcloud.ServerCreateFirewall{{Firewall: *firewall}}
	return err
}

// createKey makes a key that nobody holds. For a server with none, Hetzner sets
// a root password and mails it.
func (h holding) createKey(ctx context.Context) (*hcloud.SSHKey, error) {
	public, _, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	encoded, err := ssh.NewPublicKey(public)
	if err != nil {
		return nil, err
	}
	key, _, err := h.api.SSHKey.Create(ctx, hcloud.SSHKeyCreateOpts{
		Name: h.name, Labels: h.labels(), PublicKey: string(ssh.MarshalAuthorizedKey(encoded)),
	})
	return key, err
}
