// Package work finds what a workspace's repositories have that no remote does.
package work

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/pkg/vmagent/internal/account"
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
		output, failure := Git(ctx, user, dir, args...)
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

// Git runs git as the user, in a directory under their home, and returns the start of its output.
func Git(ctx context.Context, user *account.Account, dir string, args ...string) (string, error) {
	cmd := user.Command(ctx, "git", append([]string{"--no-optional-locks", "-C", dir}, args...)...)
	var output head
	cmd.Stdout, cmd.WaitDelay = &output, time.Second
	err := cmd.Run()
	return string(output), err
}

type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxOutput-len(*h))]...)
	return len(p), nil
}
