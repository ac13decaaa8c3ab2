package postgres

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// pack lays out the installed server as the download is laid out: a jar around
// a tar.xz of bin/ and lib/. Postgres finds the rest at the paths it was built with.
func pack(t *testing.T) []byte {
	bin := must(defaultSources(t.TempDir()).find(t.Context(), anyVersion, account{}, quiet))
	// What is on PATH may be only a link.
	home := filepath.Join(must(filepath.EvalSymlinks(filepath.Join(bin, "postgres"))), "..", "..")
	args := []string{"--create", "--dereference", "--use-compress-program=xz -0", "--directory", home, "bin/initdb", "bin/postgres"}
	for _, pattern := range []string{"lib*/plpgsql.so", "lib*/dict_snowball.so", "lib*/*/plpgsql.so", "lib*/*/dict_snowball.so"} {
		args = append(args, must(fs.Glob(os.DirFS(home), pattern))...)
	}
	tar := exec.Command("tar", args...)
	var jar bytes.Buffer
	archive := zip.NewWriter(&jar)
	tar.Stdout = must(archive.CreateHeader(&zip.FileHeader{Name: "postgres-linux.txz"}))
	check(tar.Run())
	check(archive.Close())
	return jar.Bytes()
}

func TestPostgresIsFetchedOnceWhenNoneIsInstalled(t *testing.T) {
	t.Setenv("TMPDIR", publicDir(t)) // the library leaves a log there
	defer syscall.Umask(syscall.Umask(0o077))
	jar := pack(t)
	var serving atomic.Pointer[[]byte]
	var downloads atomic.Int32
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, string(fetchedRelease)+".jar") {
			http.NotFound(w, r)
			return
		}
		downloads.Add(1)
		_, _ = w.Write(*serving.Load())
	}))
	defer mirror.Close()
	dir := hiddenDir(t)
	from := sources{cache: filepath.Join(publicDir(t), "cache", "postgres"), mirror: mirror.URL}

	serving.Store(new(jar[:len(jar)/2]))
	if _, err := startEmbedded(t.Context(), dir, from, quiet); err == nil || !strings.Contains(err.Error(), "or set DATABASE_URL") {
		t.Fatalf("with a download cut short: %v", err)
	}
	if left := must(os.ReadDir(from.cache)); len(left) > 0 {
		t.Errorf("the failed download left %v", left)
	}

	serving.Store(&jar)
	for want := 1; want <= 2; want++ {
		e := must(startEmbedded(t.Context(), dir, from, quiet))
		if visits := visit(e.URL()); visits != want || !strings.HasPrefix(e.cluster.bin, from.cache) {
			t.Errorf("%d visits with the programs in %s", visits, e.cluster.bin)
		}
		check(e.Stop())
	}
	if n := downloads.Load(); n != 2 {
		t.Errorf("%d downloads, want the failed one and one more", n)
	}
}
