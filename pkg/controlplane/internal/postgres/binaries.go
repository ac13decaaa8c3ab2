package postgres

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	embeddedpostgres "github.com/fergusstrange/embedded-postgres"
)

const (
	anyVersion  = 0
	oldestMajor = 14

	fetchedMajor   = 17
	fetchedRelease = embeddedpostgres.V17
	fetchLimit     = 15 * time.Minute
)

// sources is where Postgres's programs may be had.
type sources struct {
	installed []string // directories that may hold them
	cache     string   // where fetched ones are kept, under their major version
	mirror    string   // where they are fetched from, if not the library's default
}

func defaultSources(dir string) sources {
	s := sources{installed: filepath.SplitList(os.Getenv("PATH")), cache: filepath.Join(dir, "binaries")}
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin",         // Debian, Ubuntu
		"/usr/pgsql-*/bin",                  // RHEL, Fedora
		"/usr/libexec/postgresql*",          // Alpine
		"/opt/homebrew/opt/postgresql*/bin", // Homebrew on Apple silicon
		"/usr/local/opt/postgresql*/bin",    // Homebrew on Intel
	} {
		found, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		s.installed = append(s.installed, found...)
	}
	if os.Geteuid() == 0 {
		// Postgres finds its own files by their real path, so they must be
		// where an account other than root can walk to.
		s.cache = "/var/cache/berth/postgres"
	}
	return s
}

// find returns the directory with the programs of that major version. For
// anyVersion it is the newest at hand.
func (s sources) find(ctx context.Context, major int, as account, log *slog.Logger) (string, error) {
	cache, err := filepath.Abs(s.cache)
	if err != nil {
		return "", err
	}
	var candidates []string
	fetched, _ := os.ReadDir(cache) // absent until something is fetched
	for _, entry := range fetched {
		if _, err := strconv.Atoi(entry.Name()); err == nil {
			candidates = append(candidates, filepath.Join(cache, entry.Name(), "bin"))
		}
	}
	best, newest := "", oldestMajor-1
	for _, bin := range append(candidates, s.installed...) {
		version, err := probe(ctx, bin, as)
		if err == nil && version > newest && (major == anyVersion || version == major) {
			best, newest = bin, version
		}
	}
	switch {
	case ctx.Err() != nil:
		return "", ctx.Err()
	case best != "":
		return best, nil
	case major != anyVersion && major != fetchedMajor:
		return "", fmt.Errorf("the database was made by PostgreSQL %d, and no other major version can open it: "+
			"install PostgreSQL %[1]d (on Debian, the package postgresql-%[1]d), or put its bin directory on PATH", major)
	}

	log.Info("PostgreSQL is not installed; fetching it", "version", fetchedRelease, "into", cache)
	home := filepath.Join(cache, strconv.Itoa(fetchedMajor))
	bin := filepath.Join(home, "bin")
	if err = s.fetch(ctx, home); err == nil {
		_, err = probe(ctx, bin, as)
	}
	if err != nil {
		return "", fmt.Errorf("PostgreSQL %d could not be fetched (%w): "+
			"install PostgreSQL with the system's package manager, or set DATABASE_URL", fetchedMajor, err)
	}
	return bin, nil
}

// probe returns the major version of the server in bin, if the account can run it.
func probe(ctx context.Context, bin string, as account) (major int, err error) {
	if _, err := exec.LookPath(filepath.Join(bin, "initdb")); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	banner, err := as.command(ctx, filepath.Join(bin, "postgres"), "--version").CombinedOutput()
	if err == nil {
		_, err = fmt.Sscanf(string(banner), "postgres (PostgreSQL) %d", &major)
	}
	if err != nil {
		return 0, fmt.Errorf("run %s/postgres: %w: %s", bin, err, banner)
	}
	return major, nil
}

// fetch downloads Postgres into home, whole or not at all.
func (s sources) fetch(ctx context.Context, home string) error {
	if err := mkdirPublic(filepath.Dir(home)); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(filepath.Dir(home), "fetch-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	// The library cannot be asked only to fetch, and must not go further: it
	// fails as root, and deletes a database of another version. So it is given a
	// data path ending in a dot, which stops it right after it has unpacked the
	// programs and made its runtime directory.
	unpacked, runtime := filepath.Join(scratch, "unpacked"), filepath.Join(scratch, "runtime")
	config := embeddedpostgres.DefaultConfig().Version(fetchedRelease).Port(0).Logger(io.Discard).
		CachePath(scratch).BinariesPath(unpacked).RuntimePath(runtime).DataPath(runtime + "/.")
	if s.mirror != "" {
		config = config.BinaryRepositoryURL(s.mirror)
	}
	stopped := make(chan error, 1)
	go func() { stopped <- embeddedpostgres.NewDatabase(config).Start() }()
	select {
	case err := <-stopped:
		if _, missing := os.Stat(runtime); missing != nil {
			return err
		}
	case <-time.After(fetchLimit):
		return fmt.Errorf("gave up after %s", fetchLimit)
	case <-ctx.Done():
		return ctx.Err()
	}

	// Whatever the umask, Postgres's account must be able to run them.
	err = filepath.WalkDir(unpacked, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type() == fs.ModeSymlink {
			return err
		}
		return os.Chmod(path, 0o755)
	})
	if err == nil {
		err = syncTree(unpacked)
	}
	if err != nil {
		return err
	}
	// Another installation that shares the cache may have been quicker.
	if err := os.Rename(unpacked, home); err != nil && !os.IsExist(err) {
		return err
	}
	return nil
}

// mkdirPublic is os.MkdirAll without regard to the umask. It changes no
// directory that was already there.
func mkdirPublic(path string) error {
	if _, err := os.Stat(path); !os.IsNotExist(err) {
		return err
	}
	if err := mkdirPublic(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}
