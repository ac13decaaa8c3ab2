package workspace

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/protocol"
)

const (
	maxTerminalsListed = 256
	maxTerminalName    = 256 // bytes
	maxTerminalSide    = 1<<16 - 1

	// grantCheckInterval is how soon after a sign-out its terminals close.
	grantCheckInterval = time.Second
)

var terminalIDPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// TerminalToken mints the JWT that opens terminals in one of the caller's workspaces.
func (s *Service) TerminalToken(ctx context.Context, c access.Caller, id string) (protocol.TerminalToken, error) {
	r, err := s.find(ctx, c, access.UseWorkspace, id)
	if err != nil {
		return protocol.TerminalToken{}, err
	}
	if r.Status != protocol.StatusRunning && r.Status != protocol.StatusProvisioning {
		return protocol.TerminalToken{}, fault.New(fault.Conflict, "The workspace is %s, so it has no terminal.", r.Status)
	}
	claims := protocol.Claims{Workspace: r.ID, Grant: c.GrantID}
	claims.Subject = c.UserID
	text, err := s.Signer.Sign(token.Terminal, &claims)
	if err != nil {
		return protocol.TerminalToken{}, err
	}
	return protocol.TerminalToken{Token: text, ExpiresAt: claims.ExpiresAt.UTC(), WorkspaceURL: s.origin(r.ID) + "/workspaces/" + r.ID}, nil
}

func (s *Service) origin(id string) string {
	u, err := url.Parse(s.PublicURL)
	if err != nil || s.Domain == "" {
		return s.PublicURL
	}
	u.Host = "ws-" + id + "." + s.Domain + strings.TrimPrefix(u.Host, u.Hostname())
	return u.String()
}

// Pass is a terminal token that has been checked.
type Pass struct {
	workspace *row
	caller    access.Caller
	token     string
}

// Admit checks a terminal token, and that its holder may still use the workspace.
func (s *Service) Admit(ctx context.Context, id, terminalToken string) (*Pass, error) {
	claims, err := s.Signer.Verify(token.Terminal, terminalToken)
	if err != nil {
		return nil, err
	}
	if claims.Workspace != id {
		return nil, fault.New(fault.Forbidden, "The token is for another workspace.")
	}
	r, err := load(ctx, s.DB, id, "")
	if err != nil {
		return nil, err
	}
	c, err := s.Identity.Resume(ctx, claims.Grant, r.TeamID)
	if err != nil {
		return nil, err
	}
	if err := c.Check(access.UseWorkspace, r.resource()); err != nil {
		return nil, err
	}
	return &Pass{r, c, terminalToken}, nil
}

// OpenShell connects to the agent's terminal WebSocket. The stream closes when
// ctx ends or the grant behind the pass does.
func (s *Service) OpenShell(ctx context.Context, p *Pass, query url.Values) (io.ReadWriteCloser, error) {
	query, err := shellQuery(query)
	if err != nil {
		return nil, err
	}
	if err := audit.Record(ctx, s.DB, p.workspace.entry(p.caller, "terminal.open")); err != nil {
		return nil, err
	}
	stream, err := s.Hub.Upgrade(ctx, relay.Request{
		WorkspaceID: p.workspace.ID, Method: http.MethodGet, Target: protocol.AgentPathShell + "?" + query.Encode(), Token: p.token,
	})
	if err != nil {
		return nil, err
	}
	go func() {
		s.awaitSignOut(ctx, p.caller)
		_ = stream.Close()
	}()
	return stream, nil
}

// awaitSignOut returns once the caller's grant is known to be gone, or ctx ends.
// A database that is away ends nothing: shells outlive an outage.
func (s *Service) awaitSignOut(ctx context.Context, c access.Caller) {
	tick := time.NewTicker(grantCheckInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if _, err := s.Identity.Resume(ctx, c.GrantID, c.TeamID); err != nil && !fault.Transient(err) {
				return
			}
		}
	}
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
	if err := s.callAgent(ctx, c, relay.Request{WorkspaceID: id, Method: http.MethodGet, Target: protocol.AgentPathTerminals}, &list); err != nil {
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
	return s.callAgent(ctx, c, r, nil)
}

// callAgent makes a request to an agent in the caller's name.
func (s *Service) callAgent(ctx context.Context, c access.Caller, r relay.Request, out any) error {
	t, err := s.TerminalToken(ctx, c, r.WorkspaceID)
	if err != nil {
		return err
	}
	r.Token = t.Token
	return s.Hub.Call(ctx, r, out)
}
