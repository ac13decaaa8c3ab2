package workspace

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

func (s *Service) recordStrays(ctx context.Context, a surveyArgs, strays []provider.Holding) error {
	_, err := s.DB.Exec(ctx, `
		WITH found AS (SELECT value AS holding FROM jsonb_array_elements($4)),
		     gone AS (DELETE FROM strays s WHERE user_id = $1 AND credential = $2
		              AND NOT EXISTS (SELECT FROM found f WHERE f.holding->>'kind' = s.holding->>'kind' AND f.holding->>'id' = s.holding->>'id'))
		INSERT INTO strays (user_id, credential, provider, holding) SELECT $1, $2, $3, holding FROM found ON CONFLICT DO NOTHING`,
		a.UserID, a.Credential, a.Provider, append([]provider.Holding{}, strays...))
	return err
}

type stray struct {
	ID string
	surveyArgs
	Holding provider.Holding
}

func (s *Service) strays(ctx context.Context, c access.Caller) ([]stray, error) {
	if err := c.Check(access.ManageCredentials, c.Own()); err != nil {
		return nil, err
	}
	rows, _ := s.DB.Query(ctx, `SELECT id, user_id, credential, provider, holding FROM strays WHERE user_id = $1 ORDER BY holding->>'createdAt' LIMIT 500`, c.UserID)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[stray])
}

// Strays lists what the last survey of the caller's accounts could not account for.
func (s *Service) Strays(ctx context.Context, c access.Caller) (all []protocol.Stray, err error) {
	found, err := s.strays(ctx, c)
	for _, f := range found {
		all = append(all, protocol.Stray{
			ID: f.ID, Provider: f.Provider, Kind: f.Holding.Kind, Name: f.Holding.Name, Price: f.Holding.Price, CreatedAt: f.Holding.CreatedAt,
		})
	}
	return all, err
}

// Survey compares the caller's accounts with the database now, rather than in a few minutes.
func (s *Service) Survey(ctx context.Context, c access.Caller) error {
	if err := c.Check(access.ManageCredentials, c.Own()); err != nil {
		return err
	}
	accounts, err := s.accounts(ctx, &c.UserID)
	for _, a := range accounts {
		err = errors.Join(err, s.survey(ctx, a))
	}
	return err
}

// DeleteStray records that its owner wants a stray gone, and then deletes it.
func (s *Service) DeleteStray(ctx context.Context, c access.Caller, id string) error {
	found, err := s.strays(ctx, c)
	i := slices.IndexFunc(found, func(f stray) bool { return f.ID == id })
	if i < 0 {
		return cmp.Or(err, error(fault.New(fault.NotFound, "You have no such server or snapshot.")))
	}
	a, err := s.openAccount(ctx, found[i].surveyArgs)
	if err != nil {
		return err
	}
	h := found[i].Holding
	entry := audit.Entry{UserID: c.UserID, Action: "stray.delete", Subject: h.Name, Details: map[string]string{"kind": h.Kind, "id": h.ID}}
	if err := audit.Record(ctx, s.DB, entry); err != nil {
		return err
	}
	if err := a.Discard(ctx, a.credential, h); err != nil {
		return err
	}
	_, err = s.DB.Exec(ctx, `DELETE FROM strays WHERE id = $1`, id)
	return err
}
