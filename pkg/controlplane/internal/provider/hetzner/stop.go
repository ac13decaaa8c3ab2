package hetzner

import (
	"context"
	"slices"
	"strconv"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"

	"github.com/berth/berth/pkg/controlplane/internal/provider"
)

// Save implements provider.Provider: it shuts the server down, then takes a snapshot.
func (p *Provider) Save(ctx context.Context, m provider.Machine) (*provider.Disk, error) {
	h, err := p.holding(m)
	if err != nil {
		return nil, err
	}
	disk, err := h.save(ctx, m)
	if hcloud.IsError(err, hcloud.ErrorCodeLocked) {
		return nil, nil // it is still doing what it was last asked
	}
	return disk, explain(err, m.Credential)
}

func (h holding) save(ctx context.Context, m provider.Machine) (*provider.Disk, error) {
	snapshots, err := h.snapshots(ctx)
	if err != nil {
		return nil, err
	}
	// Only this attempt's will do: the machine may have run since an earlier one's.
	if i := slices.IndexFunc(snapshots, func(s *hcloud.Image) bool { return s.Labels[labelAttempt] == m.Attempt }); i >= 0 {
		if snapshots[i].Status != hcloud.ImageStatusAvailable {
			return nil, nil
		}
		pricing, err := fetchPricing(ctx, h.api)
		if err != nil {
			return nil, err
		}
		return &provider.Disk{ID: idOf(snapshots[i].ID), Price: storagePrice(pricing, snapshots[i])}, nil
	}

	server, err := h.server(ctx, m.ID)
	switch {
	case err != nil:
	case server == nil:
		err = provider.ErrGone
	case server.Status == hcloud.ServerStatusOff:
		_, _, err = h.api.Server.CreateImage(ctx, server, &hcloud.ServerCreateImageOpts{Type: hcloud.ImageTypeSnapshot, Description: &h.name, Labels: h.labels()})
	case m.Force:
		_, _, err = h.api.Server.Poweroff(ctx, server)
	case server.Status == hcloud.ServerStatusRunning:
		// This only presses the power button, which a machine that is booting misses.
		_, _, err = h.api.Server.Shutdown(ctx, server)
	}
	return nil, err
}

// Release implements provider.Provider.
func (p *Provider) Release(ctx context.Context, m provider.Machine) (done bool, err error) {
	h, err := p.holding(m)
	if err != nil {
		return false, err
	}
	disk, available, err := h.disk(ctx, m)
	if available {
		done, err = h.clear(ctx, m.ID, func(s *hcloud.Server) bool { return isKnown(m, s) },
			func(s *hcloud.Image) bool { return s.ID != disk.ID && m.Made(s.Labels[labelAttempt]) })
	}
	return done, explain(err, m.Credential)
}

func (h holding) disk(ctx context.Context, m provider.Machine) (snapshot *hcloud.Image, available bool, err error) {
	id, _ := strconv.ParseInt(m.Disk, 10, 64) // it came from idOf
	if snapshot, _, err = h.api.Image.GetByID(ctx, id); err != nil {
		return nil, false, err
	} else if snapshot == nil || snapshot.IsDeleted() {
		return nil, false, provider.ErrGone
	}
	return snapshot, snapshot.Status == hcloud.ImageStatusAvailable, nil
}
