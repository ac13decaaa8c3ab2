// Package token mints JWTs and opaque tokens.
//
// JWTs are RS256 and nothing else. Their keys are made on first start, kept
// sealed in Postgres, and published as a JWKS so that agents can check tokens
// without asking.
package token

import (
	"crypto/rand"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/protocol"
)

// Kind is an audience and how long its tokens last.
type Kind struct {
	Audience string
	Lifetime time.Duration
}

// The kinds of JWT.
var (
	Terminal = Kind{protocol.AudienceTerminal, 5 * time.Minute}
	// A preview's link is traded at once for its cookie, which lasts only as long as the grant behind it.
	PreviewLink = Kind{protocol.AudiencePreview + "-link", time.Minute}
	Preview     = Kind{protocol.AudiencePreview, 12 * time.Hour}
	Scoped      = Kind{protocol.AudienceScoped, 5 * time.Minute}
	Callback    = Kind{protocol.AudienceCallback, 10 * time.Minute}
)

// Signer signs and checks JWTs.
type Signer struct {
	issuer string
	keys   atomic.Pointer[[]signingKey] // newest first
}

// Sign completes claims, which name the subject and workspace, and signs them.
func (s *Signer) Sign(kind Kind, claims *protocol.Claims) (string, error) {
	now := time.Now()
	claims.Issuer = s.issuer
	claims.Audience = jwt.ClaimStrings{kind.Audience}
	claims.IssuedAt = jwt.NewNumericDate(now)
	claims.ExpiresAt = jwt.NewNumericDate(now.Add(kind.Lifetime))
	claims.ID = rand.Text()
	t := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	keys := *s.keys.Load()
	key := keys[slices.IndexFunc(keys, func(k signingKey) bool { return k.signs })]
	t.Header["kid"] = key.id
	return t.SignedString(key.private)
}

// Verify returns the claims of a live token of that kind.
func (s *Signer) Verify(kind Kind, text string) (*protocol.Claims, error) {
	var claims protocol.Claims
	_, err := jwt.ParseWithClaims(text, &claims, s.publicKey,
		jwt.WithValidMethods([]string{jwt.SigningMethodRS256.Alg()}),
		jwt.WithIssuer(s.issuer), jwt.WithAudience(kind.Audience), jwt.WithExpirationRequired())
	switch {
	// An agent must hear 401 for a token whose key has been retired, even from an address that is locked out.
	case errors.Is(err, jwt.ErrTokenExpired), errors.Is(err, errUnknownKey), errors.Is(err, jwt.ErrTokenInvalidIssuer):
		return nil, fault.Lapsed("The token has expired, or its key has. Ask for a new one.")
	case text == "":
		return nil, fault.Lapsed("This needs a " + kind.Audience + " token.")
	case err != nil:
		return nil, fault.New(fault.Unauthenticated, "This needs a valid %s token.", kind.Audience)
	}
	return &claims, nil
}

var errUnknownKey = errors.New("unknown key")

func (s *Signer) publicKey(t *jwt.Token) (any, error) {
	if key := s.find(t.Header["kid"]); key != nil {
		return &key.PublicKey, nil
	}
	return nil, errUnknownKey
}

func init() {
	// A lone audience is written as a string, which every JWT reader takes.
	jwt.MarshalSingleStringAsArray = false
}
