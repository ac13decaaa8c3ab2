// Package vault stores users' credentials, and is the only package that decrypts them.
//
// A value goes in through Put and never comes back out to its owner. It is
// sealed for its owner and name, so a row copied to another user, or renamed,
// does not open.
package vault

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/keyring"
	"github.com/berth/berth/pkg/protocol"
)

const (
	maxCredentials = 200 // for one user
	sealPlace      = "credential"
)

// Vault is the store of credentials.
type Vault struct {
	DB   *pgxpool.Pool
	Ring *keyring.Ring
	// Checks holds, by kind, a test that a value must pass to be saved.
	Checks map[string]func(ctx context.Context, value string) error
	// Changed is told when a user's credentials have changed.
	Changed func(ctx context.Context, userID string)
}

// Put saves a credential, in place of any of that name.
func (v *Vault) Put(ctx context.Context, c access.Caller, name string, in protocol.CredentialInput) (saved protocol.Credential, err error) {
	if err := c.Check(access.ManageCredentials, c.Own()); err != nil {
		return saved, err
	}
	in.Value = trim(in.Value)
	if err := validate(name, in); err != nil {
		return saved, err
	}
	if check := v.Checks[in.Kind]; check != nil {
		if err := check(ctx, in.Value); err != nil {
			return saved, err
		}
	}
	sealed, err := v.Ring.Seal(ctx, []byte(in.Value), sealPlace, c.UserID, name)
	if err != nil {
		return saved, err
	}
	err = v.change(ctx, c, "credential.put", name, func(tx pgx.Tx) error {
		var others int
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM credentials WHERE user_id = $1 AND name <> $2`, c.UserID, name).Scan(&others); err != nil {
			return err
		}
		if others >= maxCredentials {
			return fault.New(fault.Conflict, "You have %d credentials, which is the limit. Delete one first.", maxCredentials)
		}
		rows, _ := tx.Query(ctx, `
			INSERT INTO credentials (user_id, name, kind, key_id, sealed) VALUES ($1, $2, $3, $4, $5)
			ON CONFLICT (user_id, name) DO UPDATE SET kind = $3, key_id = $4, sealed = $5, updated_at = now()
			RETURNING `+described, c.UserID, name, in.Kind, sealed.KeyID, sealed.Box)
		saved, err = pgx.CollectOneRow(rows, describe)
		return err
	})
	return saved, err
}

// Delete removes a credential.
func (v *Vault) Delete(ctx context.Context, c access.Caller, name string) error {
	if err := c.Check(access.ManageCredentials, c.Own()); err != nil {
		return err
	}
	if !namePattern.MatchString(name) {
		return errNoSuch
	}
	return v.change(ctx, c, "credential.delete", name, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM credentials WHERE user_id = $1 AND name = $2`, c.UserID, name)
		if err == nil && tag.RowsAffected() == 0 {
			return errNoSuch
		}
		return err
	})
}

var errNoSuch = fault.New(fault.NotFound, "You have no credential of that name.")

// change runs one audited change to a user's credentials, one at a time.
func (v *Vault) change(ctx context.Context, c access.Caller, action, name string, do func(pgx.Tx) error) error {
	err := pgx.BeginFunc(ctx, v.DB, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT FROM users WHERE id = $1 FOR NO KEY UPDATE`, c.UserID); err != nil {
			return err
		}
		if err := do(tx); err != nil {
			return err
		}
		if err := keepProviderTokens(ctx, tx, c.UserID, name); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Entry{UserID: c.UserID, Action: action, Subject: name})
	})
	if err == nil && v.Changed != nil {
		v.Changed(ctx, c.UserID)
	}
	return err
}

// keepProviderTokens refuses a change that would leave a machine on its owner's
// bill with no token to delete it.
func keepProviderTokens(ctx context.Context, tx pgx.Tx, userID, name string) error {
	rows, _ := tx.Query(ctx, `
		SELECT w.name FROM workspaces w
		WHERE owner_id = $1 AND provider_credential = $2 AND deleted_at IS NULL
		AND NOT EXISTS (SELECT FROM credentials c WHERE c.user_id = $1 AND c.name = $2 AND c.kind = w.provider)
		ORDER BY 1`, userID, name)
	stranded, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil || len(stranded) == 0 {
		return err
	}
	return fault.New(fault.Conflict, "%s is needed to manage these workspaces, so delete them first: %s.", name, strings.Join(stranded, ", "))
}

const described = `name, kind, created_at, updated_at`

var describe = pgx.RowToStructByPos[protocol.Credential]

// List describes the caller's credentials.
func (v *Vault) List(ctx context.Context, c access.Caller) ([]protocol.Credential, error) {
	if err := c.Check(access.ManageCredentials, c.Own()); err != nil {
		return nil, err
	}
	rows, _ := v.DB.Query(ctx, `SELECT `+described+` FROM credentials WHERE user_id = $1 ORDER BY name`, c.UserID)
	return pgx.CollectRows(rows, describe)
}

// Latest returns the name of the credential of that kind that the user saved
// last, or "" if they have none.
func (v *Vault) Latest(ctx context.Context, userID, kind string) (name string, err error) {
	err = v.DB.QueryRow(ctx, `SELECT name FROM credentials WHERE user_id = $1 AND kind = $2 ORDER BY updated_at DESC LIMIT 1`,
		userID, kind).Scan(&name)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil
	}
	return name, err
}

// Reveal returns, by name, the values of a user's credentials of one kind. It
// is for Berth's own use on that user's behalf; no route leads to it.
func (v *Vault) Reveal(ctx context.Context, userID, kind string) (map[string]string, error) {
	type stored struct {
		Name string
		keyring.Sealed
	}
	rows, _ := v.DB.Query(ctx, `SELECT name, key_id, sealed FROM credentials WHERE user_id = $1 AND kind = $2`, userID, kind)
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[stored])
	if err != nil {
		return nil, err
	}
	values := make(map[string]string, len(all))
	for _, s := range all {
		value, err := v.Ring.Unseal(ctx, s.Sealed, sealPlace, userID, s.Name)
		if err != nil {
			return nil, err
		}
		values[s.Name] = string(value)
	}
	return values, nil
}
