package setup

import (
	"context"
	"io"
	"os"
	"os/exec"
	"slices"
	"time"
)

// The lock timeout does not cover "apt-get update", which first boot often finds locked.
var aptPauses = []time.Duration{2 * time.Second, 5 * time.Second, 15 * time.Second, 30 * time.Second, time.Minute}

// InstallTools is the step that installs git and sudo where either is missing. It needs root and apt.
func InstallTools() Step {
	return Step{
		Name:      "tools",
		Title:     "Install git and sudo",
		Essential: true,
		Timeout:   10 * time.Minute,
		Needed: func() bool {
			return slices.ContainsFunc([]string{"git", "sudo", "nft", "update-ca-certificates"}, missing)
		},
		Run: func(ctx context.Context, output io.Writer) error {
			return retry(ctx, output, aptPauses, func() (bool, error) {
				return true, install(ctx, output, "git", "sudo", "nftables", "ca-certificates")
			})
		},
	}
}

func missing(program string) bool {
	_, err := exec.LookPath(program)
	return err != nil
}

func install(ctx context.Context, output io.Writer, packages ...string) error {
	run := func(name string, args ...string) error {
		cmd := exec.CommandContext(ctx, name, args...)
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8", "DEBIAN_FRONTEND=noninteractive", "NEEDRESTART_SUSPEND=1"}
		return runCommand(cmd, output)
	}
	// This mends an interrupted install. If it finds dpkg locked, apt-get waits for the lock.
	_ = run("dpkg", "--configure", "--pending")
	if err := run("apt-get", "update", "-q"); err != nil {
		return err
	}
	return run("apt-get", append([]string{"install", "-qy", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=120"}, packages...)...)
}
