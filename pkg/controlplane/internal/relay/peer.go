package relay

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/keyring"
	"github.com/berth/berth/pkg/internal/quick"
	"github.com/berth/berth/pkg/internal/tunnel"
)

// Between replicas, each stream is a TLS connection of its own. Both ends show a
// certificate that they made at their start, and that is sealed in their row.
// The caller sends a workspace's id; the holder answers with one byte, and then
// joins the connection to a new stream of that tunnel.
const (
	peerTimeout = 5 * time.Second
	idLength    = 36

	peerOpen, peerAbsent, peerFull = 0, 1, 2
)

var (
	errNotConnected = fault.New(fault.Unavailable, "The workspace's agent is not connected. It reconnects by itself; try again shortly.")
	errFull         = fault.New(fault.RateLimited, "This workspace has %d connections open. Close some.", maxStreams)
)

// newIdentity returns a replica's id, and a certificate with that as its serial number.
func newIdentity() (int64, tls.Certificate, error) {
	serial, _ := rand.Int(rand.Reader, big.NewInt(math.MaxInt64)) // neither fails
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: serial}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return serial.Int64(), tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

func (h *Hub) peerTLS(ctx context.Context) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{h.identity}, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		InsecureSkipVerify: true, // no CA has a say: the certificate must be the very one in a replica's row
		VerifyConnection: func(state tls.ConnectionState) error {
			shown := state.PeerCertificates[0]
			id, address, sealed := shown.SerialNumber.Int64(), "", keyring.Sealed{}
			if err := h.DB.QueryRow(ctx, `SELECT address, key_id, sealed FROM replicas WHERE id = $1`, id).Scan(&address, &sealed.KeyID, &sealed.Box); err != nil {
				return err
			}
			listed, err := h.Ring.Unseal(ctx, sealed, replicaPlace(id, address)...)
			if err == nil && !bytes.Equal(listed, shown.Raw) {
				err = errors.New("the peer's certificate is not a replica's")
			}
			return err
		},
	}
}

// dial opens a stream to a workspace's agent, through whichever replica holds its tunnel.
func (h *Hub) dial(ctx context.Context, workspaceID string) (net.Conn, error) {
	if t := h.local(workspaceID); t != nil {
		return t.open()
	}
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	var address string
	err := h.DB.QueryRow(ctx, `SELECT address FROM tunnels JOIN replicas r ON r.id = replica_id WHERE workspace_id = $1 AND r.id <> $2 AND NOT cut`, workspaceID, h.id).Scan(&address)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, errNotConnected
	} else if err != nil {
		return nil, err
	}
	raw, err := quick.Dial(ctx, "tcp", address)
	if err != nil {
		return nil, errNotConnected.Because(fmt.Errorf("reach the replica at %s: %w", address, err))
	}
	conn, answer := tls.Client(raw, h.peerTLS(ctx)), []byte{peerAbsent}
	_ = conn.SetDeadline(time.Now().Add(peerTimeout))
	if _, err = io.WriteString(conn, workspaceID); err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	if err == nil && answer[0] == peerOpen {
		return conn, nil
	}
	if _ = raw.Close(); answer[0] == peerFull {
		return nil, errFull
	}
	return nil, errNotConnected.Because(err)
}

func (t *held) open() (net.Conn, error) {
	if t.NumStreams() >= maxStreams {
		return nil, errFull
	}
	stream, err := t.OpenStream()
	if err != nil {
		return nil, errNotConnected.Because(err)
	}
	return stream, nil
}

func (h *Hub) servePeers(ctx context.Context, peers net.Listener) {
	for {
		raw, err := quick.Listener{Listener: peers}.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of descriptors
			time.Sleep(heartbeat)
			continue
		}
		go h.servePeer(ctx, raw)
	}
}

func (h *Hub) servePeer(ctx context.Context, raw net.Conn) {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	conn, id := tls.Server(raw, h.peerTLS(ctx)), make([]byte, idLength)
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(peerTimeout))
	if _, err := io.ReadFull(conn, id); err != nil {
		h.Log.DebugContext(ctx, "refused a peer", "address", raw.RemoteAddr(), "error", err)
		return
	}
	// A failed write shows at the other end.
	t := h.local(string(id))
	if t == nil {
		_, _ = conn.Write([]byte{peerAbsent})
		return
	}
	far, err := t.open()
	if err != nil {
		_, _ = conn.Write([]byte{map[bool]byte{true: peerFull, false: peerAbsent}[errors.Is(err, errFull)]})
		return
	}
	_, _ = conn.Write([]byte{peerOpen})
	_ = conn.SetDeadline(time.Time{})
	tunnel.Join(conn, closable{far})
}

// closable is a stream whose Close also ends a Read in progress, where yamux would wait for the agent's consent.
type closable struct{ net.Conn }

func (c closable) Close() error {
	_ = c.SetDeadline(time.Now())
	return c.Conn.Close()
}
