package token

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"math/big"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/pkg/controlplane/internal/keyring"
)

const (
	keyBits  = 2048
	keyPlace = "signing key"
)

type signingKey struct {
	id      string
	private *rsa.PrivateKey
}

// Open returns a signer with the database's keys, making the first if there is none.
func Open(ctx context.Context, db *pgxpool.Pool, ring *keyring.Ring, issuer string) (*Signer, error) {
	keys, err := loadKeys(ctx, db, ring)
	if err == nil && len(keys) == 0 {
		if err = addFirstKey(ctx, db, ring); err == nil {
			keys, err = loadKeys(ctx, db, ring)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("signing keys: %w", err)
	}
	return &Signer{issuer: issuer, keys: keys}, nil
}

func loadKeys(ctx context.Context, db *pgxpool.Pool, ring *keyring.Ring) ([]signingKey, error) {
	rows, _ := db.Query(ctx, `SELECT kid, key_id, sealed FROM signing_keys ORDER BY created_at DESC`)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (k signingKey, err error) {
		var sealed keyring.Sealed
		if err := row.Scan(&k.id, &sealed.KeyID, &sealed.Box); err != nil {
			return k, err
		}
		der, err := ring.Unseal(ctx, sealed, keyPlace, k.id)
		if err != nil {
			return k, err
		}
		k.private, err = x509.ParsePKCS1PrivateKey(der)
		return k, err
	})
}

// addFirstKey keeps the key of whichever replica comes first.
func addFirstKey(ctx context.Context, db *pgxpool.Pool, ring *keyring.Ring) error {
	private, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return err
	}
	id := publish(&private.PublicKey).ID
	sealed, err := ring.Seal(ctx, db, x509.MarshalPKCS1PrivateKey(private), keyPlace, id)
	if err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, db, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `LOCK signing_keys IN SHARE ROW EXCLUSIVE MODE`); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `
			INSERT INTO signing_keys (kid, key_id, sealed)
			SELECT $1, $2, $3 WHERE NOT EXISTS (SELECT FROM signing_keys)`, id, sealed.KeyID, sealed.Box)
		return err
	})
}

// JWKS is the public keys (RFC 7517).
type JWKS struct {
	Keys []JWK `json:"keys"`
}

// JWK is one RSA public key.
type JWK struct {
	Type      string `json:"kty"`
	Use       string `json:"use"`
	Algorithm string `json:"alg"`
	ID        string `json:"kid"`
	Modulus   string `json:"n"`
	Exponent  string `json:"e"`
}

// JWKS returns the keys that check this signer's tokens.
func (s *Signer) JWKS() JWKS {
	var set JWKS
	for _, k := range s.keys {
		set.Keys = append(set.Keys, publish(&k.private.PublicKey))
	}
	return set
}

// publish names the key by its RFC 7638 thumbprint.
func publish(key *rsa.PublicKey) JWK {
	encode := base64.RawURLEncoding.EncodeToString
	n, e := encode(key.N.Bytes()), encode(big.NewInt(int64(key.E)).Bytes())
	thumbprint := sha256.Sum256(fmt.Appendf(nil, `{"e":%q,"kty":"RSA","n":%q}`, e, n))
	return JWK{Type: "RSA", Use: "sig", Algorithm: "RS256", ID: encode(thumbprint[:]), Modulus: n, Exponent: e}
}
