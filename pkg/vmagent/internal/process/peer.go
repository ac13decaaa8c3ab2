package process

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
)

// Connects reports whether the loopback connection between two ports was made by
// the workspace: by its user or root and, if root is not "", by one of its own processes.
func Connects(root string, uid, from, to int) bool {
	row := regexp.MustCompile(fmt.Sprintf(`(?m)^ *\d+: \w*0100007F:%04X \w*0100007F:%04X(?: +\S+){4} +(\d+) +\S+ +([1-9]\d*)`, from, to))
	v4, _ := os.ReadFile("/proc/net/tcp")
	m := row.FindSubmatch(v4)
	if m == nil {
		v6, _ := os.ReadFile("/proc/net/tcp6")
		m = row.FindSubmatch(v6)
	}
	if m == nil || string(m[1]) != "0" && string(m[1]) != strconv.Itoa(uid) {
		return false
	}
	if root == "" {
		return true
	}
	for pid := range All(root) {
		if slices.Contains(descriptors(pid), "socket:["+string(m[2])+"]") {
			return true
		}
	}
	return false
}

// descriptors returns what the links of a process's open files read.
func descriptors(pid int) (targets []string) {
	dir := fmt.Sprintf("/proc/%d/fd/", pid)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		target, _ := os.Readlink(dir + entry.Name())
		targets = append(targets, target)
	}
	return targets
}
