package gitserver

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"testing"
)

func TestGitClonesABranchAndPushesALargeCommit(t *testing.T) {
	s := New(t)
	url := s.AddRepository("owner/app", map[string]string{"docs/README": "hello"})
	s.AddBranch("owner/app", "feature/x", map[string]string{"new": "world"})

	work := t.TempDir()
	s.git(work, "clone", "--branch=feature/x", url, ".")
	for file, want := range map[string]string{"docs/README": "hello", "new": "world"} {
		if got, err := os.ReadFile(filepath.Join(work, file)); string(got) != want {
			t.Errorf("%s holds %q, %v", file, got, err)
		}
	}

	noise := make([]byte, 2<<20) // past the size at which git sends chunks
	rand.Read(noise)
	if err := os.WriteFile(filepath.Join(work, "new"), noise, 0o644); err != nil {
		t.Fatal(err)
	}
	s.git(work, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--all", "--message=Noise")
	s.git(work, "push", "origin", "HEAD:pushed")
	s.git(s.path("owner/app"), "rev-parse", "--verify", "pushed:new")
}
