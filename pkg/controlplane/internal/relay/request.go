package relay

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
)

const (
	replyTimeout = 15 * time.Second
	maxReply     = 256 << 10
	maxStreams   = 256 // for one workspace
)

// Request is a call to a workspace's agent.
type Request struct {
	WorkspaceID string
	Method      string
	Target      string // path and query
	Token       string // the workspace JWT
	Body        any    // sent as JSON, unless nil
}

// Call makes the request and decodes its JSON reply into out, unless that is nil.
func (h *Hub) Call(ctx context.Context, r Request, out any) error {
	s, reply, err := h.send(ctx, r, http.Header{})
	if err != nil {
		return err
	}
	defer s.Close()
	defer reply.Body.Close()
	if reply.StatusCode/100 != 2 {
		return refusal(reply.StatusCode)
	}
	if out != nil && json.NewDecoder(reply.Body).Decode(out) != nil {
		return ErrBadReply
	}
	return nil
}

// Upgrade opens a WebSocket to the agent and returns its raw stream, with the
// handshake done.
func (h *Hub) Upgrade(ctx context.Context, r Request) (io.ReadWriteCloser, error) {
	var key [16]byte
	_, _ = rand.Read(key[:]) // never fails
	s, reply, err := h.send(ctx, r, http.Header{
		"Connection":            {"Upgrade"},
		"Upgrade":               {"websocket"},
		"Sec-Websocket-Version": {"13"},
		"Sec-Websocket-Key":     {base64.StdEncoding.EncodeToString(key[:])},
	})
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusSwitchingProtocols {
		_ = s.Close()
		return nil, refusal(reply.StatusCode)
	}
	s.budget.N = math.MaxInt64
	return s, s.raw.SetDeadline(time.Time{})
}

func (h *Hub) send(ctx context.Context, r Request, header http.Header) (*stream, *http.Response, error) {
	var body []byte
	if r.Body != nil {
		var err error
		if body, err = json.Marshal(r.Body); err != nil {
			return nil, nil, err
		}
		header.Set("Content-Type", "application/json")
	}
	if r.Token != "" {
		header.Set("Authorization", "Bearer "+r.Token)
	}
	req, err := http.NewRequestWithContext(ctx, r.Method, "http://agent"+r.Target, bytes.NewReader(body))
	if err != nil {
		return nil, nil, err
	}
	req.Header = header

	s, err := h.open(r.WorkspaceID)
	if err != nil {
		return nil, nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = s.Close() })()
	if req.Write(s) == nil {
		// The error is dropped because it quotes the agent's bytes.
		if reply, err := http.ReadResponse(s.Reader, req); err == nil {
			return s, reply, nil
		}
	}
	_ = s.Close()
	return nil, nil, ErrBadReply
}

func (h *Hub) open(workspaceID string) (*stream, error) {
	session, err := h.session(workspaceID)
	if err != nil {
		return nil, err
	}
	if session.NumStreams() >= maxStreams {
		return nil, fault.New(fault.RateLimited, "This workspace has %d connections open. Close some.", maxStreams)
	}
	raw, err := session.OpenStream()
	if err != nil {
		return nil, errNotConnected.Because(err)
	}
	s := &stream{raw: raw, budget: io.LimitedReader{R: raw, N: maxReply}}
	s.Reader = bufio.NewReader(&s.budget)
	return s, raw.SetDeadline(time.Now().Add(replyTimeout))
}

// stream is one exchange with an agent, which may send only so much.
type stream struct {
	*bufio.Reader
	raw    *yamux.Stream
	budget io.LimitedReader
}

func (s *stream) Write(p []byte) (int, error) { return s.raw.Write(p) }

// Close also ends a Read in progress, where yamux would wait for the agent's consent.
func (s *stream) Close() error {
	_ = s.raw.SetDeadline(time.Now())
	return s.raw.Close()
}

// ErrBadReply stands for any reply that is late, malformed or out of bounds.
var ErrBadReply = fault.New(fault.Upstream, "The workspace's agent did not give a usable answer. Try again.")

func refusal(status int) error {
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return fault.New(fault.Upstream, "The workspace's agent refused a valid token. Check that the machine's clock is right.")
	case http.StatusNotFound:
		return fault.New(fault.NotFound, "That terminal has ended. Open a new one.")
	case http.StatusConflict:
		return fault.New(fault.Conflict, "This workspace has as many terminals as it may. Close one.")
	case http.StatusBadRequest:
		return fault.New(fault.Invalid, "The workspace's agent refused the request's values.")
	default:
		return ErrBadReply.Because(fmt.Errorf("status %d", status))
	}
}
