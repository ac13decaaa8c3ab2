//go:build !linux

package postgres

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

// interruptWithParent can do nothing here. The next start ends an orphan.
func interruptWithParent(*syscall.SysProcAttr) {}

// commandLines lists every process's command line by pid.
func commandLines() (map[int]string, error) {
	listing, err := exec.Command("ps", "-axww", "-o", "pid=", "-o", "command=").Output()
	if err != nil {
		return nil, fmt.Errorf("ps: %w", err)
	}
	commands := map[int]string{}
	for line := range strings.Lines(string(listing)) {
		number, command, _ := strings.Cut(strings.TrimSpace(line), " ")
		if pid, err := strconv.Atoi(number); err == nil {
			commands[pid] = strings.TrimSpace(command)
		}
	}
	return commands, nil
}
