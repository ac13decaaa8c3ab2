package workspace

import (
	"context"
	"fmt"
	"math"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/protocol"
)

// Preview is one port of one workspace, which has an origin of its own.
type Preview struct {
	WorkspaceID string
	Port        int
}

var previewLabel = regexp.MustCompile(`^ws-([0-9a-f-]{36})--([1-9][0-9]{0,4})$`)

// PreviewAt returns the preview that has that host name, if any does.
func (s *Service) PreviewAt(host string) (Preview, bool) {
	label, domain, _ := strings.Cut(host, ".")
	if s.PreviewDomain == "" || domain != s.PreviewDomain {
		return Preview{}, false
	}
	m := previewLabel.FindStringSubmatch(label)
	if m == nil {
		return Preview{}, false
	}
	port, _ := strconv.Atoi(m[2])
	return Preview{m[1], port}, port <= math.MaxUint16
}

// PreviewOrigin is its scheme and host.
func (s *Service) PreviewOrigin(p Preview) string {
	return s.origin(fmt.Sprintf("ws-%s--%d", p.WorkspaceID, p.Port), s.PreviewDomain)
}

// Ports lists those that the workspace's programs listen on.
func (s *Service) Ports(ctx context.Context, c access.Caller, id string) ([]protocol.Port, error) {
	var list protocol.List[protocol.Port]
	if err := s.callAgent(ctx, c, access.UseWorkspace, relay.Request{WorkspaceID: id, Method: http.MethodGet, Target: protocol.AgentPathPorts}, &list); err != nil {
		return nil, err
	}
	for i, p := range list.Items {
		if i >= protocol.MaxPorts || p.Port < 1 || p.Port > math.MaxUint16 || len(p.Program) > 64 {
			return nil, relay.ErrBadReply
		}
		if list.Items[i].URL = ""; s.PreviewDomain != "" {
			list.Items[i].URL = s.PreviewOrigin(Preview{id, p.Port})
		}
	}
	return list.Items, nil
}

// PreviewLink returns the token with which the caller's browser enters a preview.
func (s *Service) PreviewLink(ctx context.Context, c access.Caller, p Preview) (string, error) {
	if s.PreviewDomain == "" {
		return "", fault.New(fault.NotFound, "Previews need a domain. The operator must set BERTH_WORKSPACE_DOMAIN.")
	}
	// A browser that follows a link names no team.
	if r, err := load(ctx, s.DB, p.WorkspaceID, ""); err == nil {
		if there, err := s.Identity.Resume(ctx, c.GrantID, r.TeamID); err == nil {
			c = there
		}
	}
	r, err := s.find(ctx, c, access.UseWorkspace, p.WorkspaceID)
	if err != nil {
		return "", err
	}
	return s.sign(token.PreviewLink, c, r, p.Port)
}

// EnterPreview trades that token for the value of the preview's cookie.
func (s *Service) EnterPreview(ctx context.Context, p Preview, link string) (string, error) {
	pass, err := s.admit(ctx, token.PreviewLink, p.WorkspaceID, p.Port, link)
	if err != nil {
		return "", err
	}
	entry := pass.workspace.entry(pass.caller, "preview.open")
	entry.Details = map[string]string{"port": strconv.Itoa(p.Port)}
	if err := audit.Record(ctx, s.DB, entry); err != nil {
		return "", err
	}
	return s.sign(token.Preview, pass.caller, pass.workspace, p.Port)
}

// AdmitPreview checks that cookie.
func (s *Service) AdmitPreview(ctx context.Context, p Preview, cookie string) (*Pass, error) {
	return s.admit(ctx, token.Preview, p.WorkspaceID, p.Port, cookie)
}

// DialPreview connects to the port of a pass.
func (s *Service) DialPreview(ctx context.Context, p *Pass) (net.Conn, error) {
	text, err := s.sign(token.Terminal, p.caller, p.workspace, 0)
	if err != nil {
		return nil, err
	}
	return s.Hub.Upgrade(ctx, relay.Request{WorkspaceID: p.workspace.ID, Method: http.MethodGet, Target: fmt.Sprint(protocol.AgentPathPorts, "/", p.port), Token: text})
}
