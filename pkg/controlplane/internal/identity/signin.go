package identity

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/github"
	"github.com/berth/berth/pkg/controlplane/internal/token"
)

const claimLifetime = 24 * time.Hour

// person is who is signing in. The issuer and subject identify them; the rest may change.
type person struct {
	issuer, subject    string
	login, name, email string
}

// Claimed reports whether anyone has become the installation's first owner.
func (s *Service) Claimed(ctx context.Context) (claimed bool, err error) {
	err = s.DB.QueryRow(ctx, `SELECT EXISTS (SELECT FROM users WHERE founder AND issuer <> $1)`, developer.issuer).Scan(&claimed)
	return claimed, err
}

// NewClaim returns the secret of a link that makes its first user the owner.
func (s *Service) NewClaim(ctx context.Context) (string, error) {
	secret := token.Opaque("")
	_, err := s.DB.Exec(ctx, `INSERT INTO links (hash, purpose, expires_at) VALUES ($1, 'claim', now() + $2)`,
		token.Hash(secret), claimLifetime)
	return secret, err
}

// CheckClaim returns nil if a link can still make its user the owner. It does not spend it.
func (s *Service) CheckClaim(ctx context.Context, claim string) error {
	tag, err := s.DB.Exec(ctx, `SELECT FROM links WHERE purpose = 'claim' AND hash = $1 AND expires_at > now()`, token.Hash(claim))
	if err == nil && tag.RowsAffected() == 0 {
		err = fault.New(fault.Unauthenticated, "The link has expired or been used. If Berth has no owner yet, restart the control plane for a new one.")
	}
	return err
}

// SignIn completes a sign-in with GitHub and returns the new session's secret.
// claim is the secret of the link that the visitor came by, if any. device
// names the session in its user's list.
func (s *Service) SignIn(ctx context.Context, code, claim, device string) (session string, err error) {
	account, err := s.GitHub.Exchange(ctx, code)
	if err != nil {
		return "", err
	}
	p := person{
		issuer: s.GitHub.Issuer(), subject: account.ID,
		login: printable(account.Login), name: printable(cmp.Or(account.Name, account.Login)), email: printable(account.Email),
	}
	// Asked before the transaction, which must not wait on GitHub.
	listed, listErr := s.listed(ctx, account)

	err = pgx.BeginFunc(ctx, s.DB, func(tx pgx.Tx) error {
		founder, claimed, err := isFounder(ctx, tx, p, claim)
		if err != nil {
			return err
		}
		if !founder {
			if err := cmp.Or(requireTeam(ctx, tx), listErr); err != nil {
				return err
			}
			if !listed {
				return fault.New(fault.Forbidden, "The GitHub account %s is not allowed here. Ask the operator to add it to BERTH_ALLOWED_USERS, or its organisation to BERTH_ALLOWED_ORGS.", p.login)
			}
		}
		var userID string
		if userID, session, err = startSession(ctx, tx, p, founder, claimed, device); err != nil {
			return err
		}
		return s.SignedIn(ctx, tx, userID, account)
	})
	if fault.Is(err, fault.Forbidden) {
		err = errors.Join(err, audit.Record(ctx, s.DB, audit.Entry{Action: "user.sign_in", Refused: true, Subject: p.login}))
	}
	return session, err
}

func (s *Service) listed(ctx context.Context, account *github.Account) (bool, error) {
	if slices.ContainsFunc(s.AllowedUsers, func(login string) bool { return strings.EqualFold(login, account.Login) }) {
		return true, nil
	}
	return account.InAny(ctx, s.AllowedOrgs)
}

// isFounder spends the claim if it is good, and every other claim with it.
func isFounder(ctx context.Context, tx pgx.Tx, p person, claim string) (founder, claimed bool, err error) {
	if claim != "" {
		if _, err := tx.Exec(ctx, `LOCK links IN SHARE ROW EXCLUSIVE MODE`); err != nil {
			return false, false, err
		}
		tag, err := tx.Exec(ctx, `
			DELETE FROM links WHERE purpose = 'claim'
			AND EXISTS (SELECT FROM links WHERE purpose = 'claim' AND hash = $1 AND expires_at > now())`, token.Hash(claim))
		if err != nil || tag.RowsAffected() > 0 {
			return err == nil, err == nil, err
		}
	}
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM users WHERE founder AND issuer = $1 AND subject = $2)`,
		p.issuer, p.subject).Scan(&founder)
	return founder, false, err
}

func requireTeam(ctx context.Context, tx pgx.Tx) error {
	var exists bool
	if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM teams)`).Scan(&exists); err != nil || exists {
		return err
	}
	return fault.New(fault.Forbidden, "This Berth has no owner yet. Open the link that the control plane printed when it started; restart it for a new one.")
}

func startSession(ctx context.Context, tx pgx.Tx, p person, founder, claimed bool, device string) (userID, session string, err error) {
	userID, teamID, err := admit(ctx, tx, p, founder, claimed)
	if err == nil {
		err = audit.Record(ctx, tx, audit.Entry{TeamID: teamID, UserID: userID, Action: "user.sign_in", Subject: p.login})
	}
	if err == nil {
		session, err = grant(ctx, tx, Session, userID, printable(device), SessionLifetime)
	}
	return userID, session, err
}

func saveUser(ctx context.Context, tx pgx.Tx, p person, founder bool) (id string, isNew bool, err error) {
	err = tx.QueryRow(ctx, `
		INSERT INTO users (issuer, subject, login, name, email, founder) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (issuer, subject) DO UPDATE SET login = $3, name = $4, email = $5, founder = $6
		RETURNING id, created_at = now()`, p.issuer, p.subject, p.login, p.name, p.email, founder).Scan(&id, &isNew)
	return id, isNew, err
}

// admit creates or updates the user, and returns their default team. A new user joins the first
// team, and one who has just claimed the installation owns it. Signing in again changes no role,
// and brings nobody back who was removed: if they have no team left, they get one of their own.
func admit(ctx context.Context, tx pgx.Tx, p person, founder, claimed bool) (userID, teamID string, err error) {
	userID, isNew, err := saveUser(ctx, tx, p, founder)
	if err == nil && (isNew || claimed) {
		_, err = tx.Exec(ctx, `
			INSERT INTO members (user_id, team_id, role) SELECT $1, id, CASE WHEN $2 THEN 'owner' ELSE 'member' END FROM teams ORDER BY created_at LIMIT 1
			ON CONFLICT (user_id, team_id) DO UPDATE SET role = excluded.role`, userID, claimed)
	}
	if err == nil {
		err = tx.QueryRow(ctx, `SELECT team_id FROM members WHERE user_id = $1 ORDER BY created_at LIMIT 1`, userID).Scan(&teamID)
	}
	if errors.Is(err, pgx.ErrNoRows) {
		teamID, err = foundTeam(ctx, tx, userID, p.login)
	}
	return userID, teamID, err
}

// printable bounds a profile's text and drops its control characters.
func printable(text string) string {
	const maxRunes = 255
	runes := slices.DeleteFunc([]rune(text), unicode.IsControl)
	return string(runes[:min(len(runes), maxRunes)])
}
