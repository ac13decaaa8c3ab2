package hetzner

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"
	"github.com/hetznercloud/hcloud-go/v2/hcloud/schema"

	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

const (
	kindFirewall = "firewall"
	kindKey      = "key"
)

// Survey implements provider.Account.
func (p *Provider) Survey(ctx context.Context, token string) ([]provider.Holding, error) {
	h, err := p.holding(provider.Machine{Credential: token})
	if err != nil {
		return nil, err
	}
	all, err := p.survey(ctx, h, token)
	return all, explain(err, token)
}

func (p *Provider) survey(ctx context.Context, h holding, token string) (all []provider.Holding, err error) {
	add := func(kind string, id int64, name string, labels map[string]string, created time.Time, price protocol.Price) {
		all = append(all, provider.Holding{
			Kind: kind, ID: idOf(id), Name: name, WorkspaceID: labels[labelWorkspace], Attempt: labels[labelAttempt], CreatedAt: created, Price: price,
		})
	}
	servers, err := h.servers(ctx)
	if err != nil {
		return nil, err
	}
	for _, s := range servers {
		add(provider.Server, s.ID, s.Name, s.Labels, s.Created, p.priceOf(ctx, token, s))
	}
	snapshots, err := h.snapshots(ctx)
	var pricing schema.Pricing
	if len(snapshots) > 0 {
		pricing, err = fetchPricing(ctx, h.api)
	}
	if err != nil {
		return nil, err
	}
	for _, s := range snapshots {
		add(provider.Snapshot, s.ID, s.Description, s.Labels, s.Created, storagePrice(pricing, s))
	}
	firewalls, err := h.firewalls(ctx)
	if err != nil {
		return nil, err
	}
	for _, f := range keep(firewalls, func(f *hcloud.Firewall) bool { return len(f.AppliedTo) == 0 }) {
		add(kindFirewall, f.ID, f.Name, f.Labels, f.Created, protocol.Price{})
	}
	keys, err := h.keys(ctx)
	for _, k := range keys {
		add(kindKey, k.ID, k.Name, k.Labels, k.Created, protocol.Price{})
	}
	return all, err
}

// Discard implements provider.Account.
func (p *Provider) Discard(ctx context.Context, token string, thing provider.Holding) error {
	h, err := p.holding(provider.Machine{Credential: token, WorkspaceID: thing.WorkspaceID})
	if err != nil {
		return err
	}
	id, _ := strconv.ParseInt(thing.ID, 10, 64) // it came from idOf
	switch thing.Kind {
	case provider.Server:
		err = discard(ctx, h.servers, func(s *hcloud.Server) bool { return s.ID == id }, func(ctx context.Context, s *hcloud.Server) (*hcloud.Response, error) {
			_, reply, err := h.api.Server.DeleteWithResult(ctx, s)
			return reply, err
		})
	case provider.Snapshot:
		err = discard(ctx, h.snapshots, func(s *hcloud.Image) bool { return s.ID == id }, h.api.Image.Delete)
	case kindFirewall:
		err = discard(ctx, h.firewalls, func(f *hcloud.Firewall) bool { return f.ID == id }, h.api.Firewall.Delete)
	case kindKey:
		err = discard(ctx, h.keys, func(k *hcloud.SSHKey) bool { return k.ID == id }, h.api.SSHKey.Delete)
	}
	return explain(err, token)
}

// discard finds a thing by its labels again, so that one which has lost them is left alone.
func discard[T any](ctx context.Context, list func(context.Context) ([]*T, error), is func(*T) bool, remove func(context.Context, *T) (*hcloud.Response, error)) error {
	found, err := list(ctx)
	if i := slices.IndexFunc(found, is); i >= 0 {
		_, err = remove(ctx, found[i])
	}
	return err
}
