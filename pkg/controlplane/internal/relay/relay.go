// Package relay holds agents' tunnels and makes requests down them.
//
// Whatever answers is untrusted. So a request is built here from nothing, never
// forwarded, and a reply leaves only as a status that Berth puts in its own
// words, as JSON decoded into a known type, or as an upgraded stream.
package relay

import (
	"sync"

	"github.com/gorilla/websocket"
	"github.com/hashicorp/yamux"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/internal/tunnel"
)

// Hub is the tunnels that end at this replica, one for each workspace. Its zero value is ready.
type Hub struct {
	mu      sync.Mutex
	tunnels map[string]*yamux.Session
	closed  bool
}

// Attach makes ws the workspace's tunnel until either end closes it.
//
// It takes the place of an earlier tunnel at once, because after a reboot that
// one looks alive but leads nowhere. If the earlier one does still answer, two
// machines hold the same identity, and onTwin is called.
func (h *Hub) Attach(workspaceID string, ws *websocket.Conn, onTwin func()) error {
	session, err := tunnel.Open(ws)
	if err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return session.Close()
	}
	if h.tunnels == nil {
		h.tunnels = map[string]*yamux.Session{}
	}
	if earlier := h.tunnels[workspaceID]; earlier != nil {
		go func() {
			defer earlier.Close()
			if _, err := earlier.Ping(); err == nil {
				onTwin()
			}
		}()
	}
	h.tunnels[workspaceID] = session
	go h.forgetOnClose(workspaceID, session)
	return nil
}

func (h *Hub) forgetOnClose(workspaceID string, session *yamux.Session) {
	// An agent has no business opening streams, so one ends the session too.
	_, _ = session.Accept()
	_ = session.Close()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.tunnels[workspaceID] == session {
		delete(h.tunnels, workspaceID)
	}
}

// Connected reports whether the workspace has a tunnel.
func (h *Hub) Connected(workspaceID string) bool {
	_, err := h.session(workspaceID)
	return err == nil
}

// Drop closes the workspace's tunnel and all that runs through it.
func (h *Hub) Drop(workspaceID string) {
	if session, err := h.session(workspaceID); err == nil {
		_ = session.Close()
	}
}

// Close drops every tunnel and takes no more.
func (h *Hub) Close() {
	h.mu.Lock()
	tunnels := h.tunnels
	h.tunnels, h.closed = nil, true
	h.mu.Unlock()
	for _, session := range tunnels {
		_ = session.Close()
	}
}

var errNotConnected = fault.New(fault.Unavailable, "The workspace's agent is not connected. It reconnects by itself; try again shortly.")

func (h *Hub) session(workspaceID string) (*yamux.Session, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if session := h.tunnels[workspaceID]; session != nil && !session.IsClosed() {
		return session, nil
	}
	return nil, errNotConnected
}
