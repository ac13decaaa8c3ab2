package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"

	"github.com/berth/berth/pkg/protocol"
)

const (
	// fetchSpacing is the least time between two fetches that tokens cause.
	fetchSpacing = time.Second
	// keysMaxAge is how long a withdrawn key can still be trusted.
	keysMaxAge = 5 * time.Minute
)

var (
	errBadToken       = problem(http.StatusUnauthorized, "unauthenticated", "The terminal token is missing, expired or not valid. Ask for a new one.")
	errOtherWorkspace = problem(http.StatusForbidden, "forbidden", "The terminal token is for another workspace.")
	errStaleKeys      = problem(http.StatusServiceUnavailable, "unavailable", "The agent cannot fetch the signing keys. Try again shortly.")
)

// Verifier checks terminal tokens against the control plane's keys.
//
// It fetches the keys itself. keyfunc's own client hides a failed first fetch,
// polls while idle, and lets junk key ids queue up ahead of a real rotation;
// here all who wait share the next fetch.
type Verifier struct {
	workspace string
	fetch     func(context.Context) ([]byte, error)
	issuer    atomic.Pointer[string]
	keys      atomic.Pointer[keySet]

	// turn is held by the one caller that may fetch, and guards attempted.
	turn      chan struct{}
	attempted time.Time
}

type keySet struct {
	keyfunc.Keyfunc
	fetched time.Time
}

func (k *keySet) fresh() bool { return time.Since(k.fetched) < keysMaxAge }

// NewVerifier returns a verifier that refuses all tokens until SetIssuer and
// LoadKeys have been called. fetch returns the JWKS document.
func NewVerifier(workspace string, fetch func(context.Context) ([]byte, error)) *Verifier {
	return &Verifier{workspace: workspace, fetch: fetch, turn: make(chan struct{}, 1)}
}

// SetIssuer names the only issuer to accept.
func (v *Verifier) SetIssuer(issuer string) { v.issuer.Store(&issuer) }

// LoadKeys fetches the keys now. A failure keeps the old ones.
func (v *Verifier) LoadKeys(ctx context.Context) error {
	document, err := v.fetch(ctx)
	if err != nil {
		return fmt.Errorf("fetch the signing keys: %w", err)
	}
	keys, err := keyfunc.NewJWKSetJSON(document)
	if err != nil {
		return fmt.Errorf("read the signing keys: %w", err)
	}
	v.keys.Store(&keySet{keys, time.Now()})
	return nil
}

func (v *Verifier) verify(ctx context.Context, token string) error {
	issuer := v.issuer.Load()
	if issuer == nil || *issuer == "" || v.keys.Load() == nil {
		return errBadToken
	}
	var claims protocol.Claims
	_, err := jwt.ParseWithClaims(token, &claims,
		func(t *jwt.Token) (any, error) { return v.key(ctx, t) },
		jwt.WithValidMethods([]string{jwt.SigningMethodRS256.Alg()}),
		jwt.WithIssuer(*issuer),
		jwt.WithAudience(protocol.AudienceTerminal),
		jwt.WithExpirationRequired())
	switch {
	case errors.Is(err, errStaleKeys):
		return errStaleKeys
	case err != nil:
		return errBadToken
	case claims.Workspace != v.workspace:
		return errOtherWorkspace
	}
	return nil
}

func (v *Verifier) key(ctx context.Context, token *jwt.Token) (any, error) {
	keys := v.keys.Load()
	key, err := keys.KeyfuncCtx(ctx)(token)
	if !errors.Is(err, jwkset.ErrKeyNotFound) && keys.fresh() {
		return key, err
	}
	v.reload(ctx)
	if keys = v.keys.Load(); !keys.fresh() {
		return nil, errStaleKeys
	}
	return keys.KeyfuncCtx(ctx)(token)
}

// reload returns once a fetch that began after the call has ended, well or not.
func (v *Verifier) reload(ctx context.Context) {
	asked := time.Now()
	select {
	case v.turn <- struct{}{}:
		defer func() { <-v.turn }()
	case <-ctx.Done():
		return
	}
	if v.attempted.After(asked) {
		return
	}
	time.Sleep(time.Until(v.attempted.Add(fetchSpacing)))
	v.attempted = time.Now()
	// Others rely on this fetch, so it must outlive its caller.
	_ = v.LoadKeys(context.WithoutCancel(ctx))
}
