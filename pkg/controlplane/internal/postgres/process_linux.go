package postgres

import (
	"os"
	"strconv"
	"strings"
	"syscall"
)

// interruptWithParent has Postgres shut down if this process is killed.
func interruptWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGINT }

// commandLines lists every process's command line by pid.
func commandLines() (map[int]string, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	commands := map[int]string{}
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			command, _ := os.ReadFile("/proc/" + entry.Name() + "/cmdline") // empty if it has just exited
			commands[pid] = strings.ReplaceAll(string(command), "\x00", " ")
		}
	}
	return commands, nil
}
