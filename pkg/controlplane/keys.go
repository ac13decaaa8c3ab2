package controlplane

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/chat"
	"github.com/berth/berth/pkg/controlplane/internal/integration"
	"github.com/berth/berth/pkg/controlplane/internal/keyring"
	"github.com/berth/berth/pkg/controlplane/internal/postgres"
	"github.com/berth/berth/pkg/controlplane/internal/repository"
	"github.com/berth/berth/pkg/controlplane/internal/token"
	"github.com/berth/berth/pkg/controlplane/internal/vault"
)

// sealedTables is every table that a rotation must seal again. A test compares it with the schema.
var sealedTables = slices.Concat(token.SealedTables, vault.SealedTables, repository.SealedTables, integration.SealedTables, chat.SealedTables)

type keysCommands struct {
	Rotate struct {
		Signing    rotateSigning    `cmd:"" help:"Make a new key for JWTs. The old one is honoured until its tokens have expired."`
		Encryption rotateEncryption `cmd:"" help:"Seal everything again under a new data key, wrapped by the first master key."`
	} `cmd:"" help:"Replace a key, with no downtime."`
}

// operation is a command that takes serve's settings, and works whether or not that is running.
type operation struct {
	Settings settings `embed:""`
}

func (o *operation) run(ctx context.Context, do func(*server, *keyring.Ring) error) error {
	if err := o.Settings.prepare("serve"); err != nil {
		return err
	}
	s := &server{settings: o.Settings, log: slog.New(slog.DiscardHandler), fail: func(error) {}}
	defer s.stop()
	if s.DatabaseURL == "" {
		embedded := filepath.Join(s.DataDir, "postgres")
		if _, err := os.Stat(embedded); err != nil {
			return fmt.Errorf("%s has no database: give the --data-dir or DATABASE_URL that serve has", s.DataDir)
		}
		if lock, err := lockDataDir(s.DataDir); err == nil {
			_ = lock.Close()
		} else if s.DatabaseURL, err = postgres.EmbeddedURL(embedded); err != nil {
			return err
		}
	}
	if err := s.openDatabase(ctx); err != nil {
		return err
	}
	ring, err := s.openRing(ctx, s.db)
	if err != nil {
		return err
	}
	return do(s, ring)
}

type rotateSigning struct {
	operation
	Revoke bool `env:"-" help:"After a leak: end the old keys now, and every token that they signed."`
}

func (r *rotateSigning) Run(ctx context.Context) error {
	return r.run(ctx, func(s *server, ring *keyring.Ring) error {
		id, err := token.Rotate(ctx, s.db, ring, r.Revoke)
		if err != nil {
			return err
		}
		fmt.Println("Tokens are now signed with the key", id)
		return audit.Record(ctx, s.db, audit.Entry{Action: "keys.rotate", Subject: "signing"})
	})
}

type rotateEncryption struct{ operation }

func (r *rotateEncryption) Run(ctx context.Context) error {
	return r.run(ctx, func(s *server, ring *keyring.Ring) error {
		resealed, err := ring.Rotate(ctx, sealedTables)
		if err != nil {
			return fmt.Errorf("%w; nothing is lost, and running this again goes on from there", err)
		}
		fmt.Printf("Sealed %d values again. Only the first master key is needed from now on, but older backups need their own.\n", resealed)
		return audit.Record(ctx, s.db, audit.Entry{Action: "keys.rotate", Subject: "encryption"})
	})
}
