package workspace

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/postgres"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/protocol"
)

const (
	// bootstrapLifetime runs from when the provider reports the machine running.
	bootstrapLifetime = 5 * time.Minute
	// bootstrapCap runs from minting, and covers the phases before that.
	bootstrapCap = 30 * time.Minute
)

// mintBootstrapToken makes the token for one attempt to create a machine. Earlier
// attempts' tokens stay good, as one of them may have made the machine after all.
func mintBootstrapToken(ctx context.Context, q postgres.Querier, workspaceID string) (string, error) {
	secret := token.Opaque("")
	_, err := q.Exec(ctx, `INSERT INTO bootstrap_tokens (hash, workspace_id, expires_at) VALUES ($1, $2, now() + $3)`,
		token.Hash(secret), workspaceID, bootstrapCap)
	return secret, err
}

func startBootstrapClock(ctx context.Context, tx pgx.Tx, workspaceID string) error {
	_, err := tx.Exec(ctx, `UPDATE bootstrap_tokens SET expires_at = least(expires_at, now() + $2) WHERE workspace_id = $1`,
		workspaceID, bootstrapLifetime)
	return err
}

// One message for every cause, so that a guess learns nothing.
var errBadBootstrap = fault.New(fault.Unauthenticated, "The bootstrap token is unknown, expired or used, or the signature does not match.")

// Redeem enrols the holder of a key as the workspace's node. The same key may
// repeat the call while the token lasts, in case the reply was lost.
func (s *Service) Redeem(ctx context.Context, secret string, in protocol.Redemption) (protocol.Enrolment, error) {
	key, err := base64.StdEncoding.DecodeString(in.PublicKey)
	if err != nil || !signed(key, []byte(secret), in.Signature) {
		return protocol.Enrolment{}, errBadBootstrap
	}
	var node Node
	err = s.DB.QueryRow(ctx, `SELECT workspace_id FROM bootstrap_tokens WHERE hash = $1`, token.Hash(secret)).Scan(&node.WorkspaceID)
	if err == nil {
		_, err = s.update(ctx, node.WorkspaceID, func(tx pgx.Tx, r *row) (err error) {
			node.ID, err = enrol(ctx, tx, r, token.Hash(secret), key)
			return err
		})
	}
	if errors.Is(err, pgx.ErrNoRows) || fault.Is(err, fault.NotFound) {
		err = errBadBootstrap
	}
	if err != nil {
		return protocol.Enrolment{}, err
	}
	callback, err := s.callbackToken(node)
	return protocol.Enrolment{
		NodeID: node.ID, WorkspaceID: node.WorkspaceID, CallbackToken: callback.Token,
		CallbackURL: s.PublicURL + protocol.PathCallback, JWKSURL: s.PublicURL + protocol.PathJWKS,
	}, err
}

// enrol runs under the workspace's lock, which is what lets only one key win.
func enrol(ctx context.Context, tx pgx.Tx, r *row, hash, key []byte) (nodeID string, err error) {
	var redeemedFor, liveID *string
	var liveKey []byte
	var fromEarlierStart bool
	err = tx.QueryRow(ctx, `
		SELECT t.node_id, n.id, n.public_key, coalesce(n.created_at < $2, false)
		FROM bootstrap_tokens t LEFT JOIN nodes n ON n.workspace_id = t.workspace_id AND n.revoked_at IS NULL
		WHERE t.hash = $1 AND t.expires_at > now()`, hash, r.StartedAt).Scan(&redeemedFor, &liveID, &liveKey, &fromEarlierStart)
	switch {
	case err != nil:
		return "", err
	case redeemedFor != nil && bytes.Equal(key, liveKey):
		return *liveID, nil
	case redeemedFor != nil || liveID != nil && !fromEarlierStart || r.Status != protocol.StatusProvisioning:
		return "", fault.Lapsed(errBadBootstrap.Message) // the token was real
	case liveID != nil: // it was kept through a stop that failed, in case its machine came back
		if _, err := tx.Exec(ctx, `UPDATE nodes SET revoked_at = now() WHERE id = $1`, liveID); err != nil {
			return "", err
		}
	}
	err = tx.QueryRow(ctx, `
		WITH node AS (INSERT INTO nodes (workspace_id, public_key) VALUES ($1, $2) RETURNING id),
		     others AS (DELETE FROM bootstrap_tokens WHERE workspace_id = $1 AND hash <> $3)
		UPDATE bootstrap_tokens SET node_id = (SELECT id FROM node), expires_at = least(expires_at, now() + $4)
		WHERE hash = $3 RETURNING node_id`, r.ID, key, hash, bootstrapLifetime).Scan(&nodeID)
	if err != nil {
		return "", err
	}
	return nodeID, audit.Record(ctx, tx, audit.Entry{
		TeamID: r.TeamID, UserID: r.OwnerID, WorkspaceID: r.ID, Action: "node.enrol", Subject: r.Name,
	})
}

func signed(key, message []byte, signature string) bool {
	raw, err := base64.StdEncoding.DecodeString(signature)
	return err == nil && len(key) == ed25519.PublicKeySize && ed25519.Verify(key, message, raw)
}

// revoke ends the workspace's node and every token that could make another.
func revoke(ctx context.Context, tx pgx.Tx, workspaceID string) error {
	_, err := tx.Exec(ctx, `
		WITH tokens AS (DELETE FROM bootstrap_tokens WHERE workspace_id = $1)
		UPDATE nodes SET revoked_at = now() WHERE workspace_id = $1 AND revoked_at IS NULL`, workspaceID)
	return err
}
