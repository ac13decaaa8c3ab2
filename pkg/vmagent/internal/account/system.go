package account

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/berth/berth/pkg/vmagent/internal/statefile"
)

const (
	systemUser   = "berth"
	systemShell  = "/bin/bash"
	systemShared = "/run/berth"
	sudoersFile  = "/etc/sudoers.d/berth"
)

// System returns the machine's ordinary user, whom it creates if need be and
// allows to use sudo. It needs root, and is safe to repeat.
func System(ctx context.Context) (*Account, error) {
	u, err := user.Lookup(systemUser)
	if _, missing := errors.AsType[user.UnknownUserError](err); missing {
		add := exec.CommandContext(ctx, "useradd", "--create-home", "--user-group", "--shell", systemShell, systemUser)
		if output, err := add.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("create the user %s: %w: %s", systemUser, err, output)
		}
		u, err = user.Lookup(systemUser)
	}
	if err != nil {
		return nil, fmt.Errorf("look up the user %s: %w", systemUser, err)
	}
	if err := os.MkdirAll(filepath.Dir(sudoersFile), 0o750); err != nil {
		return nil, fmt.Errorf("allow sudo: %w", err)
	}
	if err := statefile.Write(sudoersFile, []byte(systemUser+" ALL=(ALL:ALL) NOPASSWD: ALL\n"), 0o440); err != nil {
		return nil, fmt.Errorf("allow sudo: %w", err)
	}
	return forUser(u, systemShared)
}

func forUser(u *user.User, shared string) (*Account, error) {
	groups, err := u.GroupIds()
	if err != nil {
		return nil, fmt.Errorf("list the groups of %s: %w", u.Username, err)
	}
	var ids []uint32
	for _, text := range append([]string{u.Uid, u.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("read the ids of %s: %w", u.Username, err)
		}
		ids = append(ids, uint32(id))
	}
	a := &Account{
		name:       u.Username,
		home:       u.HomeDir,
		shell:      systemShell,
		credential: &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]},
		shared:     shared,
	}
	if err := a.share(); err != nil {
		return nil, fmt.Errorf("prepare %s: %w", shared, err)
	}
	return a, nil
}
