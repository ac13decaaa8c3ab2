package postgres

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/berth/berth/migrations"
)

const (
	migrationLock     = 0x6265727468 // "berth"
	migrationLockWait = 10 * time.Minute
)

func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	// The lock has a connection of its own: closing it is what unlocks, and a
	// pool of one is left free for the migrations.
	holder, err := pgx.ConnectConfig(ctx, pool.Config().ConnConfig)
	if err != nil {
		return fmt.Errorf("connect to the database: %w", err)
	}
	defer holder.Close(ctx)

	// A statement that waits for a lock holds a snapshot, and would deadlock
	// with a migration that builds an index concurrently. So ask again and again.
	err = poll(ctx, 50*time.Millisecond, migrationLockWait, func() (locked bool, err error) {
		err = holder.QueryRow(ctx, `SELECT pg_try_advisory_lock($1)`, int64(migrationLock)).Scan(&locked)
		return locked, err
	})
	if err != nil {
		return fmt.Errorf("wait for another replica to finish migrating the database: %w", err)
	}
	if err := migrateBerth(ctx, pool); err != nil {
		return fmt.Errorf("migrate the database: %w", err)
	}
	if err := migrateRiver(ctx, pool); err != nil {
		return fmt.Errorf("migrate the job queue: %w", err)
	}
	return nil
}

func migrateBerth(ctx context.Context, pool *pgxpool.Pool) error {
	db := stdlib.OpenDBFromPool(pool)
	defer db.Close()
	migrator, err := goose.NewProvider(goose.DialectPostgres, db, migrations.FS)
	if err != nil {
		return err
	}
	found, known, err := migrator.GetVersions(ctx)
	if err != nil {
		return err
	}
	if found > known {
		return schemaTooNew(found, known)
	}
	_, err = migrator.Up(ctx)
	return err
}

func migrateRiver(ctx context.Context, pool *pgxpool.Pool) error {
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return err
	}
	var found int64
	if err := pool.QueryRow(ctx, `SELECT max(version) FROM river_migration WHERE line = 'main'`).Scan(&found); err != nil {
		return err
	}
	all := migrator.AllVersions()
	if known := int64(all[len(all)-1].Version); found > known {
		return schemaTooNew(found, known)
	}
	return nil
}

func schemaTooNew(found, known int64) error {
	return fmt.Errorf("its schema (version %d) is newer than this binary's (%d): "+
		"run the newer release of Berth, or restore a backup from before the upgrade", found, known)
}

// poll calls done until it says yes or fails, or the time is up.
func poll(ctx context.Context, every, limit time.Duration, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("gave up after %s", limit))
	defer cancel()
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(every):
		}
	}
}
