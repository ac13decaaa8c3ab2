package hetzner

import (
	"cmp"
	"context"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
)

// Delete implements provider.Provider.
func (p *Provider) Delete(ctx context.Context, m provider.Machine) (gone bool, err error) {
	h, err := p.holding(m)
	if err != nil {
		return false, err
	}
	gone, err = h.clear(ctx, m.ID, func(*hcloud.Server) bool { return true }, func(*hcloud.Image) bool { return true })
	return gone, explain(err, m.Credential)
}

// clear deletes the chosen servers, which cost the most, then the chosen snapshots, then the rest.
func (h holding) clear(ctx context.Context, knownID string, server func(*hcloud.Server) bool, snapshot func(*hcloud.Image) bool) (gone bool, err error) {
	if gone, err = h.deleteServers(ctx, knownID, server); !gone {
		return false, err
	}
	snapshots, err := h.snapshots(ctx)
	for _, s := range keep(snapshots, snapshot) {
		if _, failure := h.api.Image.Delete(ctx, s); !hcloud.IsError(failure, hcloud.ErrorCodeNotFound) {
			err = cmp.Or(err, failure)
		}
	}
	if err == nil {
		err = h.deleteKeys(ctx)
	}
	if err != nil {
		return false, err
	}
	return h.deleteFirewalls(ctx)
}

// deleteServers reports them gone only once Hetzner no longer shows them: a
// deletion that it has accepted can still fail.
func (h holding) deleteServers(ctx context.Context, knownID string, chosen func(*hcloud.Server) bool) (gone bool, err error) {
	servers, err := h.servers(ctx)
	if err != nil {
		return false, err
	}
	if len(keep(servers, chosen)) < len(servers) {
		return false, errUnknownServer
	}
	for _, server := range servers {
		if server.Status == hcloud.ServerStatusDeleting {
			continue
		}
		// A server is locked while it is being made, which passes.
		_, _, err := h.api.Server.DeleteWithResult(ctx, server)
		if err != nil && !hcloud.IsError(err, hcloud.ErrorCodeNotFound, hcloud.ErrorCodeLocked) {
			return false, err
		}
	}
	if len(servers) > 0 {
		return false, nil
	}

	known, err := h.server(ctx, knownID)
	if known != nil && !h.owns(known.Labels) {
		return false, fault.New(fault.Conflict, "The server %s has lost this workspace's labels, so Berth left it alone, and it is still billed. "+
			"Delete it in the Hetzner Console, then delete the workspace again.", known.Name)
	}
	return known == nil && err == nil, err
}

func (h holding) deleteKeys(ctx context.Context) error {
	keys, err := h.keys(ctx)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if _, err := h.api.SSHKey.Delete(ctx, key); err != nil && !hcloud.IsError(err, hcloud.ErrorCodeNotFound) {
			return err
		}
	}
	return nil
}

func (h holding) deleteFirewalls(ctx context.Context) (gone bool, err error) {
	firewalls, err := h.firewalls(ctx)
	if err != nil {
		return false, err
	}
	for _, firewall := range firewalls {
		_, err := h.api.Firewall.Delete(ctx, firewall)
		if hcloud.IsError(err, hcloud.ErrorCodeResourceInUse) {
			// A deleted server takes a while to let go of it.
			if borrowed, err := h.borrowed(ctx, firewall); !borrowed {
				return false, err
			}
		} else if err != nil && !hcloud.IsError(err, hcloud.ErrorCodeNotFound) {
			return false, err
		}
	}
	return true, nil
}

// borrowed reports whether the user has put the firewall on servers of their
// own. It then stays: it is free, and removing it would open them up.
func (h holding) borrowed(ctx context.Context, firewall *hcloud.Firewall) (bool, error) {
	for _, use := range firewall.AppliedTo {
		if use.Server == nil {
			return true, nil // by a label selector, which Berth never sets
		}
		server, _, err := h.api.Server.GetByID(ctx, use.Server.ID)
		if err != nil {
			return false, err
		}
		if server != nil && !h.owns(server.Labels) {
			return true, nil
		}
	}
	return false, nil
}
