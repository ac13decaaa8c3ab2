package workspace

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/metrics"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/protocol"
)

// Pass is a token that has been checked.
type Pass struct {
	workspace *row
	caller    access.Caller
	// action is what it lets its holder do.
	action access.Action
	// token is for the agent, if the one that was checked will do.
	token string
	port  int
}

func (s *Service) sign(kind token.Kind, c access.Caller, r *row, port int) (string, error) {
	if !r.isLive() {
		return "", fault.New(fault.Conflict, "The workspace is %s. Start it first.", r.Status)
	}
	claims := protocol.Claims{Workspace: r.ID, Grant: c.GrantID, Port: port, ReadOnly: c.Check(access.UseWorkspace, r.resource()) != nil}
	claims.Subject = c.UserID
	return s.Signer.Sign(kind, &claims)
}

// Admit checks a terminal token, and that its holder may still use the workspace.
func (s *Service) Admit(ctx context.Context, id, terminalToken string) (*Pass, error) {
	p, err := s.admit(ctx, token.Terminal, id, 0, terminalToken)
	if err == nil {
		p.token = terminalToken
	}
	return p, err
}

func (s *Service) admit(ctx context.Context, kind token.Kind, id string, port int, text string) (*Pass, error) {
	claims, err := s.Signer.Verify(kind, text)
	if err != nil {
		return nil, err
	}
	if claims.Workspace != id || claims.Port != port {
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
	p := &Pass{workspace: r, caller: c, action: access.UseWorkspace, port: port}
	if claims.ReadOnly && kind == token.Terminal {
		p.action = access.WatchWorkspace
	}
	return p, c.Check(p.action, r.resource())
}

func (p *Pass) mustDrive() error {
	if p.action != access.UseWorkspace {
		return fault.New(fault.Forbidden, "You may only watch the terminals that are open in this workspace.")
	}
	return nil
}

// Watch returns a context that also ends when the right behind the pass does.
func (s *Service) Watch(ctx context.Context, p *Pass) (context.Context, context.CancelFunc) {
	return s.Identity.Watch(ctx, p.caller, func(ctx context.Context, c access.Caller) error {
		_, err := s.find(ctx, c, p.action, p.workspace.ID)
		return err
	})
}

// closeOnLoss closes a stream when ctx ends, or the right behind the pass does.
func (s *Service) closeOnLoss(ctx context.Context, p *Pass, stream io.Closer) {
	ctx, cancel := s.Watch(ctx, p)
	context.AfterFunc(ctx, func() {
		cancel()
		_ = stream.Close()
	})
}

func (s *Service) openSocket(ctx context.Context, p *Pass, action, target string) (net.Conn, error) {
	if err := audit.Record(ctx, s.DB, p.workspace.entry(p.caller, action)); err != nil {
		return nil, err
	}
	stream, err := s.Hub.Upgrade(ctx, relay.Request{WorkspaceID: p.workspace.ID, Method: http.MethodGet, Target: target, Token: p.token})
	if err == nil {
		s.closeOnLoss(ctx, p, stream)
		open := metrics.Sockets.WithLabelValues(strings.TrimSuffix(action, ".open"))
		open.Inc()
		context.AfterFunc(ctx, open.Dec)
	}
	return stream, err
}

// passFor makes a pass for a caller who is at hand.
func (s *Service) passFor(ctx context.Context, c access.Caller, a access.Action, id string) (*Pass, error) {
	r, err := s.find(ctx, c, a, id)
	if err != nil {
		return nil, err
	}
	text, err := s.sign(token.Terminal, c, r, 0)
	return &Pass{workspace: r, caller: c, action: a, token: text}, err
}

// callAgent makes a request to an agent in the caller's name.
func (s *Service) callAgent(ctx context.Context, c access.Caller, a access.Action, r relay.Request, out any) error {
	p, err := s.passFor(ctx, c, a, r.WorkspaceID)
	if err != nil {
		return err
	}
	r.Token = p.token
	return s.Hub.Call(ctx, r, out)
}

// streamFromAgent is callAgent for a long reply, and is audited. ctx must end once it has been read.
func (s *Service) streamFromAgent(ctx context.Context, c access.Caller, action string, r relay.Request) (io.ReadCloser, int64, error) {
	p, err := s.passFor(ctx, c, access.UseWorkspace, r.WorkspaceID)
	if err == nil {
		err = audit.Record(ctx, s.DB, p.workspace.entry(c, action))
	}
	if err != nil {
		return nil, 0, err
	}
	r.Token = p.token
	body, length, err := s.Hub.Stream(ctx, r)
	if err == nil {
		s.closeOnLoss(ctx, p, body)
	}
	return body, length, err
}
