package controlplane

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/pkg/controlplane/internal/keyring"
)

// openRing opens the database's keys with the master key from the settings or,
// failing that, from the data directory, where the first start makes one.
func (s *settings) openRing(ctx context.Context, db *pgxpool.Pool) (*keyring.Ring, error) {
	source, text := "BERTH_ENCRYPTION_KEY", s.EncryptionKey
	var isNew bool
	if text == "" {
		source = filepath.Join(s.DataDir, "master.key")
		content, err := os.ReadFile(source)
		if isNew = errors.Is(err, fs.ErrNotExist); isNew {
			key := keyring.NewKey()
			content = []byte(base64.StdEncoding.EncodeToString(key[:]) + "\n")
			err = writePrivate(source, content)
		}
		if err != nil {
			return nil, fmt.Errorf("master key: %w", err)
		}
		text = string(content)
	}
	masters, err := parseMasterKeys(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	ring, err := keyring.Open(ctx, db, masters)
	switch {
	case !errors.Is(err, keyring.ErrWrongMasterKey):
		return ring, err
	case isNew:
		return nil, errors.Join(
			fmt.Errorf("this database is encrypted, and its master key is missing: set BERTH_ENCRYPTION_KEY to it, or restore %s", source),
			os.Remove(source))
	}
	return nil, fmt.Errorf("%w: put the right one in %s; nothing has been changed", err, source)
}

func parseMasterKeys(list string) (keys []keyring.Key, err error) {
	for text := range strings.SplitSeq(list, ",") {
		raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
		if err != nil || len(raw) != len(keyring.Key{}) {
			return nil, errors.New("a master key is 32 bytes in base64; make one with: openssl rand -base64 32")
		}
		keys = append(keys, keyring.Key(raw))
	}
	return keys, nil
}
