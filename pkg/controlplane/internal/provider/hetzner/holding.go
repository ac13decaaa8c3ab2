package hetzner

import (
	"context"
	"regexp"
	"strconv"
	"strings"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"

	"github.com/berth/berth/pkg/controlplane/internal/provider"
)

const (
	labelInstallation = "berth-installation"
	labelWorkspace    = "berth-workspace"
	labelAttempt      = "berth-attempt"
)

// holding is what one workspace has in its owner's project or, with no
// workspace, what the whole installation has there.
type holding struct {
	api                              *hcloud.Client
	installation, workspace, attempt string
	// name is that of its server, its firewall and its key alike.
	name string
}

var notInHostname = regexp.MustCompile(`[^a-z0-9]+`)

func (p *Provider) holding(m provider.Machine) (holding, error) {
	api, err := p.connect(m.Credential)
	// The name must be a hostname. The end of the id is its random part.
	name := "berth-" + m.Name[:min(len(m.Name), 40)] + "-" + m.WorkspaceID[max(len(m.WorkspaceID)-8, 0):]
	name = notInHostname.ReplaceAllString(strings.ToLower(name), "-")
	return holding{api: api, installation: p.config.Installation, workspace: m.WorkspaceID, attempt: m.Attempt, name: name}, err
}

func (h holding) labels() map[string]string {
	return map[string]string{labelInstallation: h.installation, labelWorkspace: h.workspace, labelAttempt: h.attempt}
}

func (h holding) owns(labels map[string]string) bool {
	return labels[labelInstallation] == h.installation && (h.workspace == "" || labels[labelWorkspace] == h.workspace)
}

func (h holding) selector() hcloud.ListOpts {
	selector := labelInstallation + "=" + h.installation
	if h.workspace != "" {
		selector += "," + labelWorkspace + "=" + h.workspace
	}
	return hcloud.ListOpts{LabelSelector: selector, PerPage: 50}
}

// The lists check the labels again, as what they return may be deleted.

func (h holding) servers(ctx context.Context) ([]*hcloud.Server, error) {
	found, err := h.api.Server.AllWithOpts(ctx, hcloud.ServerListOpts{ListOpts: h.selector()})
	return keep(found, func(s *hcloud.Server) bool { return h.owns(s.Labels) }), err
}

func (h holding) firewalls(ctx context.Context) ([]*hcloud.Firewall, error) {
	found, err := h.api.Firewall.AllWithOpts(ctx, hcloud.FirewallListOpts{ListOpts: h.selector()})
	return keep(found, func(f *hcloud.Firewall) bool { return h.owns(f.Labels) }), err
}

func (h holding) keys(ctx context.Context) ([]*hcloud.SSHKey, error) {
	found, err := h.api.SSHKey.AllWithOpts(ctx, hcloud.SSHKeyListOpts{ListOpts: h.selector()})
	return keep(found, func(k *hcloud.SSHKey) bool { return h.owns(k.Labels) }), err
}

func (h holding) snapshots(ctx context.Context) ([]*hcloud.Image, error) {
	found, err := h.api.Image.AllWithOpts(ctx, hcloud.ImageListOpts{ListOpts: h.selector(), Type: []hcloud.ImageType{hcloud.ImageTypeSnapshot}})
	return keep(found, func(i *hcloud.Image) bool { return h.owns(i.Labels) }), err
}

func idOf(number int64) string { return strconv.FormatInt(number, 10) }

// server returns the one with a provider.State's id, whatever its labels, or nil.
func (h holding) server(ctx context.Context, id string) (*hcloud.Server, error) {
	number, _ := strconv.ParseInt(id, 10, 64)
	if number <= 0 {
		return nil, nil
	}
	server, _, err := h.api.Server.GetByID(ctx, number)
	return server, err
}
