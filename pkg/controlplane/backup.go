package controlplane

import (
	"archive/zip"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/berth/berth/pkg/controlplane/internal/backup"
	"github.com/berth/berth/pkg/controlplane/internal/postgres"
)

type backupCommand struct {
	operation
	File string `arg:"" optional:"" help:"Where to write it, or - for standard output. By default, berth-TIME.zip."`
}

func (b *backupCommand) Run(ctx context.Context) error {
	s, err := b.server()
	if err != nil {
		return err
	}
	defer s.stop()
	if err := s.borrowDatabase(ctx); err != nil {
		return err
	}
	write := func(w io.Writer) error { return backup.Write(ctx, s.db, w) }
	if b.File == "-" {
		return write(os.Stdout)
	}
	path := cmp.Or(b.File, time.Now().UTC().Format("berth-20060102-150405.zip"))
	if err := replacePrivate(path, write); err != nil {
		return err
	}
	fmt.Printf("Wrote %s. It does not hold the master key, without which it is of no use: keep that apart.\n", path)
	return nil
}

type restoreCommand struct {
	operation
	File string `arg:"" help:"What backup wrote."`
}

func (r *restoreCommand) Run(ctx context.Context) error {
	s, err := r.server()
	if err != nil {
		return err
	}
	defer s.stop()
	archive, err := zip.OpenReader(r.File)
	if err != nil {
		return fmt.Errorf("%s is not a whole backup: %w", r.File, err)
	}
	defer archive.Close()
	if err := s.openDatabase(ctx, postgres.Connect); err != nil {
		return err
	}
	taken, err := backup.Restore(ctx, s.db, archive)
	if err != nil {
		return err
	}
	fmt.Println("Restored the backup of", taken.Format(time.RFC3339))
	if _, err := s.openRing(ctx, s.db); err != nil {
		fmt.Println("Before you start Berth:", err)
	}
	return nil
}
