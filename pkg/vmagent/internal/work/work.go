// Package work finds what a workspace's repositories have that no remote does.
package work

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/pkg/vmagent/internal/account"
	"github.com/berth/berth/pkg/vmagent/internal/process"
)

const (
	patience  = 8 * time.Second
	maxOutput = 4 << 20
)

// Find looks at the repositories in the home directory, and one level down.
func Find(ctx context.Context, user *account.Account) protocol.Work {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	work, home := protocol.Work{Known: true, Repositories: []protocol.UnsavedChanges{}}, os.DirFS(user.Home())
	for _, pattern := range []string{".git", "*/.git", "[^.]*/*/.git"} {
		found, _ := fs.Glob(home, pattern) // the patterns are valid
		for _, dotGit := range found {
			changes, err := inspect(ctx, user, filepath.Dir(dotGit))
			if err != nil || len(work.Repositories) == protocol.MaxWorkRepositories {
				work.Known = false
			} else if changes.Changed+changes.Unpushed+changes.Stashes > 0 {
				work.Repositories = append(work.Repositories, changes)
			}
		}
	}
	return work
}

func inspect(ctx context.Context, user *account.Account, dir string) (changes protocol.UnsavedChanges, err error) {
	git := func(args ...string) []string {
		output, failure := capture(user.Command(ctx, "git", append([]string{"--no-optional-locks", "-C", dir}, args...)...))
		err = cmp.Or(err, failure)
		return strings.FieldsFunc(output, func(r rune) bool { return r == 0 })
	}
	status := git("status", "--porcelain", "--no-renames", "-z")
	changes = protocol.UnsavedChanges{
		Path: dir, Changed: len(status), Stashes: len(git("stash", "list", "--format=%h", "-z")),
		Unpushed: len(git("log", "--format=%h", "-z", "--exclude=refs/stash", "--all", "--not", "--remotes", "--tags")),
	}
	for _, entry := range status[:min(len(status), protocol.MaxWorkFiles)] {
		changes.Files = append(changes.Files, entry[min(len("XY "), len(entry)):])
	}
	return changes, err
}

// diffScript works on a copy of the index, so that it can show new files and change nothing.
const diffScript = `set -e
cd "$0"
index=$(mktemp -u)
trap 'rm -f "$index"' EXIT
cp "$(git rev-parse --git-path index)" "$index" || true
export GIT_INDEX_FILE="$index"
git add --intent-to-add --ignore-errors . || true
git diff --no-color --no-ext-diff "$(git rev-parse -q --verify HEAD || git hash-object -t tree /dev/null)" --`

// Diff returns a checkout's changes since its last commit.
func Diff(ctx context.Context, user *account.Account, checkout string) (protocol.Diff, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	text, err := capture(user.Command(ctx, "sh", "-c", diffScript, cmp.Or(checkout, user.Home())))
	return protocol.Diff{Text: text[:min(len(text), protocol.MaxDiff)], Truncated: len(text) > protocol.MaxDiff}, err
}

// capture returns the start of a command's output.
func capture(cmd *exec.Cmd) (string, error) {
	var output head
	cmd.Stdout = &output
	process.Detach(cmd)
	err := cmd.Run()
	return string(output), err
}

type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxOutput-len(*h))]...)
	return len(p), nil
}
