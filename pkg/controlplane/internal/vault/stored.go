package vault

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/keyring"
	"github.com/berth/berth/pkg/controlplane/internal/postgres"
	"github.com/berth/berth/pkg/protocol"
)

// stored is a credential's row.
type stored struct {
	UserID, Name, Kind string
	// Terms is the JSON of a terms.
	Terms string
	keyring.Sealed
	CreatedAt, UpdatedAt time.Time
}

// terms is what may be shown of a credential.
type terms struct {
	protocol.Binding
	protocol.CloudAccount
	URL         string `json:"url,omitempty"`
	Placeholder string `json:"placeholder,omitempty"`
	Refreshes   bool   `json:"refreshes,omitempty"`
}

// contents is what is sealed.
type contents struct {
	Value string                 `json:"value"`
	OAuth *protocol.OAuthRefresh `json:"oauth,omitempty"`
}

// place covers the kind and terms too: else whoever could write to the
// database could rebind a secret, or make it a variable.
func (s stored) place() []string { return []string{"credential", s.UserID, s.Name, s.Kind, s.Terms} }

// SealedTables are this package's.
var SealedTables = []keyring.Table{{Name: "credentials", Place: `'credential', user_id::text, name, kind, terms`}}

func (s stored) terms() (t terms) {
	_ = json.Unmarshal([]byte(s.Terms), &t) // if it was altered, the value does not open
	return t
}

func (s stored) describe() protocol.Credential {
	t := s.terms()
	return protocol.Credential{
		Name: s.Name, Kind: s.Kind, Binding: t.Binding, CloudAccount: t.CloudAccount, Placeholder: t.Placeholder, Refreshes: t.Refreshes,
		CreatedAt: s.CreatedAt, UpdatedAt: s.UpdatedAt,
	}
}

func load(ctx context.Context, q postgres.Querier, condition string, args ...any) ([]stored, error) {
	rows, _ := q.Query(ctx, `SELECT user_id, name, kind, terms, key_id, sealed, created_at, updated_at FROM credentials WHERE `+condition, args...)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[stored])
}

func (v *Vault) open(ctx context.Context, s stored) (c contents, err error) {
	plain, err := v.Ring.Unseal(ctx, s.Sealed, s.place()...)
	if err != nil {
		return c, err
	}
	err = json.Unmarshal(plain, &c)
	return c, err
}

// save writes a credential, in place of any of that name.
func (v *Vault) save(ctx context.Context, tx pgx.Tx, s *stored, t terms, c contents) (err error) {
	// Neither type holds anything that JSON cannot.
	shown, _ := json.Marshal(t)
	plain, _ := json.Marshal(c)
	s.Terms = string(shown)
	if s.Sealed, err = v.Ring.Seal(ctx, tx, plain, s.place()...); err != nil {
		return err
	}
	return tx.QueryRow(ctx, `
		INSERT INTO credentials (user_id, name, kind, terms, key_id, sealed) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (user_id, name) DO UPDATE SET kind = $3, terms = $4, key_id = $5, sealed = $6, updated_at = now()
		RETURNING created_at, updated_at`, s.UserID, s.Name, s.Kind, s.Terms, s.KeyID, s.Box).Scan(&s.CreatedAt, &s.UpdatedAt)
}
