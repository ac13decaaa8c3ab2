package hetzner

import (
	"context"
	"crypto/ed25519"
	"strconv"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"
	"golang.org/x/crypto/ssh"

	cloudinit "github.com/berth/berth/cloud-init"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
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
		userData, err := p.userData(bootstrapToken)
		if err != nil {
			return nil, err
		}
		rules, err := p.firewallRules(ctx, m)
		if err != nil {
			return nil, err
		}
		return h.createServer(ctx, m, userData, rules)
	})
	if hcloud.IsError(err, hcloud.ErrorCodeResourceUnavailable, hcloud.ErrorCodePlacementError) {
		p.catalogues.forget(m.Credential)
		err = fault.New(fault.Conflict, "Hetzner has sold out of %s in %s. Delete this workspace, and choose another type or location.", m.ServerType, m.Location)
	}
	return stateOf(server), explain(err, m.Credential, bootstrapToken)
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
	state := provider.State{ID: strconv.FormatInt(server.ID, 10), Power: provider.Starting}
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

func (h holding) createServer(ctx context.Context, m provider.Machine, userData string, rules []hcloud.FirewallRule) (*hcloud.Server, error) {
	firewall, err := ensure(ctx, "a firewall named "+h.name, h.firewalls, func(ctx context.Context) (*hcloud.Firewall, error) {
		made, _, err := h.api.Firewall.Create(ctx, hcloud.FirewallCreateOpts{Name: h.name, Labels: h.labels(), Rules: rules})
		return made.Firewall, err
	})
	if err != nil {
		return nil, err
	}
	key, err := ensure(ctx, "an SSH key named "+h.name, h.keys, h.createKey)
	if err != nil {
		return nil, err
	}
	made, _, err := h.api.Server.Create(ctx, hcloud.ServerCreateOpts{
		Name:       h.name,
		Labels:     h.labels(),
		ServerType: &hcloud.ServerType{Name: m.ServerType},
		Location:   &hcloud.Location{Name: m.Location},
		Image:      &hcloud.Image{Name: image},
		UserData:   userData,
		SSHKeys:    []*hcloud.SSHKey{key},
		Firewalls:  []*hcloud.ServerCreateFirewall{{Firewall: *firewall}},
	})
	return made.Server, err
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
