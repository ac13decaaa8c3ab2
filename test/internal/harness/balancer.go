package harness

import (
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Balancer is a TCP load balancer whose connections a test can break.
type Balancer struct {
	URL string

	mu       sync.Mutex
	backends []*Berth
	links    []*link
}

type link struct {
	near, far net.Conn
	frozen    atomic.Bool
}

// NewBalancer returns one with no backends.
func NewBalancer(t testing.TB) *Balancer {
	listener := Must(net.Listen("tcp", FreeAddress()))(t)
	b := &Balancer{URL: "http://" + listener.Addr().String()}
	t.Cleanup(func() {
		_ = listener.Close()
		b.Cut()
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			b.connect(conn)
		}
	}()
	return b
}

// Prefer sends each new connection to the first of these that is ready.
func (b *Balancer) Prefer(backends ...*Berth) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.backends = backends
}

func (b *Balancer) connect(near net.Conn) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, backend := range b.backends {
		if !backend.IsReady() {
			continue
		}
		if far, err := net.Dial("tcp", strings.TrimPrefix(backend.URL, "http://")); err == nil {
			l := &link{near: near, far: far}
			b.links = append(b.links, l)
			go l.pour(near, far)
			go l.pour(far, near)
			return
		}
	}
	_ = near.Close()
}

func (l *link) pour(to, from net.Conn) {
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if l.frozen.Load() {
			return
		}
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			_, _ = to.Close(), from.Close()
			return
		}
	}
}

// Cut closes every connection.
func (b *Balancer) Cut() { b.each(func(l *link) { _, _ = l.near.Close(), l.far.Close() }) }

// Freeze leaves every connection half-open: nothing passes, and neither end is told.
func (b *Balancer) Freeze() { b.each(func(l *link) { l.frozen.Store(true) }) }

func (b *Balancer) each(do func(*link)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, l := range b.links {
		do(l)
	}
}

// IsReady asks /ready.
func (b *Berth) IsReady() bool {
	reply, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 5 * time.Second}).Get(b.URL + "/ready")
	if err != nil {
		return false
	}
	defer reply.Body.Close()
	return reply.StatusCode == http.StatusOK
}

// Operate runs one of the operator's commands with these settings, and returns its output and status.
func (b *Berth) Operate(args ...string) (string, int) {
	b.t.Helper()
	p := Start(b.t, b.Command(args...))
	status := p.Wait()
	return p.Output(), status
}
