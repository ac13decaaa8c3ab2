package harness

import (
	"crypto/ed25519"
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/gorilla/websocket"
	"github.com/hashicorp/yamux"

	"github.com/berth/berth/pkg/protocol"
)

// Node plays an agent, written from the protocol alone as an outsider's would be.
type Node struct {
	*User
	protocol.Enrolment
	Key ed25519.PrivateKey
}

// NewNode returns one with a new key.
func (b *Berth) NewNode() *Node {
	_, key, err := ed25519.GenerateKey(nil)
	Check(b.t, err)
	return &Node{User: b.Visitor(), Key: key}
}

// PublicKey is as a redemption has it.
func (n *Node) PublicKey() string {
	return base64.StdEncoding.EncodeToString(n.Key.Public().(ed25519.PublicKey))
}

// Sign returns a signature in base64.
func (n *Node) Sign(message []byte) string {
	return base64.StdEncoding.EncodeToString(ed25519.Sign(n.Key, message))
}

// Redeem enrols the node, whose later calls bear its callback token.
func (n *Node) Redeem(token string) error {
	in := protocol.Redemption{PublicKey: n.PublicKey(), Signature: n.Sign([]byte(token))}
	err := n.Do(n.t.Context(), http.MethodPost, protocol.PathBootstrap+token, in, &n.Enrolment)
	n.Token = n.CallbackToken
	return err
}

// Serve opens a tunnel and answers on it until the test ends.
func (n *Node) Serve(handler http.Handler) {
	n.t.Helper()
	address := "ws" + strings.TrimPrefix(n.URL, "http") + protocol.PathTunnel
	ws, reply, err := (&websocket.Dialer{}).Dial(address, http.Header{"Authorization": {"Bearer " + n.Token}})
	Check(n.t, err)
	defer reply.Body.Close()

	near, far := net.Pipe()
	go func() {
		defer far.Close()
		for {
			_, message, err := ws.NextReader()
			if err != nil {
				return
			}
			_, _ = io.Copy(far, message)
		}
	}()
	go func() {
		defer ws.Close()
		for buffer := make([]byte, 32<<10); ; {
			size, err := far.Read(buffer)
			if err != nil || ws.WriteMessage(websocket.BinaryMessage, buffer[:size]) != nil {
				return
			}
		}
	}()
	config := yamux.DefaultConfig()
	config.LogOutput = io.Discard
	session := Must(yamux.Server(near, config))(n.t)
	n.t.Cleanup(func() { _ = session.Close() })
	go func() { _ = http.Serve(session, handler) }()
}
