package workspace

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/protocol"
)

const (
	maxTerminalsListed = 256
	maxTerminalName    = 256 // bytes
	maxTerminalSide    = 2000
)

var terminalIDPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// TerminalToken mints the JWT that opens terminals in one of the caller's workspaces.
func (s *Service) TerminalToken(ctx context.Context, c access.Caller, id string) (protocol.TerminalToken, error) {
	r, err := s.find(ctx, c, access.WatchWorkspace, id)
	if err != nil {
		return protocol.TerminalToken{}, err
	}
	expires := time.Now().Add(token.Terminal.Lifetime).Truncate(time.Second).UTC()
	text, err := s.sign(token.Terminal, c, r, 0)
	return protocol.TerminalToken{
		Token: text, ExpiresAt: expires, WorkspaceURL: s.origin("ws-"+r.ID, s.Domain) + "/workspaces/" + r.ID,
		ReadOnly: c.Check(access.UseWorkspace, r.resource()) != nil,
	}, err
}

// origin is the public URL, with label.domain as its host if there is a domain.
func (s *Service) origin(label, domain string) string {
	u, err := url.Parse(s.PublicURL)
	if err != nil || domain == "" {
		return s.PublicURL
	}
	u.Host = strings.TrimSuffix(label+"."+domain+":"+u.Port(), ":")
	return u.String()
}

// OpenShell connects to the agent's terminal WebSocket.
func (s *Service) OpenShell(ctx context.Context, p *Pass, query url.Values) (net.Conn, error) {
	query, err := shellQuery(query)
	if err == nil && !query.Has("terminal") {
		err = p.mustDrive()
	}
	if err != nil {
		return nil, err
	}
	return s.openSocket(ctx, p, "terminal.open", protocol.AgentPathShell+"?"+query.Encode())
}

// OpenSSH connects to the agent's SSH server.
func (s *Service) OpenSSH(ctx context.Context, p *Pass) (net.Conn, error) {
	if err := p.mustDrive(); err != nil {
		return nil, err
	}
	return s.openSocket(ctx, p, "ssh.open", protocol.AgentPathSSH)
}

// shellQuery keeps the parameters that the agent knows, checked.
func shellQuery(in url.Values) (url.Values, error) {
	out := url.Values{}
	for name, limit := range map[string]uint64{"cols": maxTerminalSide, "rows": maxTerminalSide, "offset": 1<<63 - 1, "ack": 1} {
		if text := in.Get(name); text != "" {
			if n, err := strconv.ParseUint(text, 10, 64); err != nil || n > limit {
				return nil, fault.New(fault.Invalid, "%s must be a whole number no greater than %d.", name, limit)
			}
			out.Set(name, text)
		}
	}
	if id := in.Get("terminal"); id != "" {
		if !terminalIDPattern.MatchString(id) {
			return nil, errNoTerminal
		}
		out.Set("terminal", id)
	}
	return out, nil
}

var errNoTerminal = fault.New(fault.NotFound, "There is no such terminal.")

// Terminals lists the shells that the workspace's agent keeps.
func (s *Service) Terminals(ctx context.Context, c access.Caller, id string) ([]protocol.Terminal, error) {
	var list protocol.List[protocol.Terminal]
	if err := s.callAgent(ctx, c, access.WatchWorkspace, relay.Request{WorkspaceID: id, Method: http.MethodGet, Target: protocol.AgentPathTerminals}, &list); err != nil {
		return nil, err
	}
	for i, t := range list.Items {
		if i >= maxTerminalsListed || !terminalIDPattern.MatchString(t.ID) || len(t.Name) > maxTerminalName {
			return nil, relay.ErrBadReply
		}
	}
	return list.Items, nil
}

// RenameTerminal names a terminal's tab.
func (s *Service) RenameTerminal(ctx context.Context, c access.Caller, id, terminalID string, in protocol.TerminalInput) error {
	if strings.ContainsFunc(in.Name, unicode.IsControl) {
		return fault.New(fault.Invalid, "A terminal's name cannot hold control characters.")
	}
	return s.callTerminal(ctx, c, terminalID, relay.Request{WorkspaceID: id, Method: http.MethodPatch, Body: in})
}

// CloseTerminal ends a terminal and its processes.
func (s *Service) CloseTerminal(ctx context.Context, c access.Caller, id, terminalID string) error {
	return s.callTerminal(ctx, c, terminalID, relay.Request{WorkspaceID: id, Method: http.MethodDelete})
}

func (s *Service) callTerminal(ctx context.Context, c access.Caller, terminalID string, r relay.Request) error {
	if !terminalIDPattern.MatchString(terminalID) {
		return errNoTerminal
	}
	r.Target = protocol.AgentPathTerminals + "/" + terminalID
	return s.callAgent(ctx, c, access.UseWorkspace, r, nil)
}
