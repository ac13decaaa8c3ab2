package hetzner

import (
	"crypto/sha256"
	"maps"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
)

const (
	// reserve is how many of a project's hourly requests are left to its other users.
	reserve = 100
	// A project earns one request a second, and a step spends a few.
	lowPause = 5 * time.Second
)

// pace slows Berth down in a project that is running out of requests.
type pace struct {
	mu        sync.Mutex
	notBefore map[[sha256.Size]byte]time.Time
}

// client returns one for a single step, or says how long to wait.
func (p *pace) client(base *http.Client, token string) (*http.Client, error) {
	key := sha256.Sum256([]byte(token))
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.notBefore, func(_ [sha256.Size]byte, t time.Time) bool { return time.Now().After(t) })
	if t, low := p.notBefore[key]; low {
		wait := fault.New(fault.RateLimited, "Your Hetzner project has nearly used up its hourly requests, so Berth is slowing down. Try again in a moment.")
		wait.RetryAfter = time.Until(t)
		return nil, wait
	}
	watched := *base
	watched.Transport = meter{base.Transport, p, key}
	return &watched, nil
}

type meter struct {
	next http.RoundTripper
	pace *pace
	key  [sha256.Size]byte
}

func (m meter) RoundTrip(r *http.Request) (*http.Response, error) {
	reply, err := m.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if left, err := strconv.Atoi(reply.Header.Get("RateLimit-Remaining")); err == nil && left < reserve {
		m.pace.mu.Lock()
		defer m.pace.mu.Unlock()
		if m.pace.notBefore == nil {
			m.pace.notBefore = map[[sha256.Size]byte]time.Time{}
		}
		m.pace.notBefore[m.key] = time.Now().Add(lowPause)
	}
	return reply, nil
}
