// Package activity knows when a workspace was last in use. The control plane
// asks, and decides what to do about it.
package activity

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	sampleInterval = 15 * time.Second
	// busyShare of one core is more than a program uses while it waits for someone.
	busyShare = 0.1
	// ticksPerSecond is USER_HZ, which is the same on every Linux that Go runs on.
	ticksPerSecond = 100
)

// Meter notes signs of use. Its zero value is ready.
type Meter struct {
	// Root, if set, is the directory of a workspace that shares its machine.
	// Only processes that work there, or descend from the agent, are then its own.
	Root string

	last atomic.Pointer[time.Time]

	mu      sync.Mutex
	sampled time.Time
	ticks   map[int]int64
}

// Touch notes that someone has just done something.
func (m *Meter) Touch() {
	// It is called for each keystroke and packet, and a second is fine enough.
	if last := m.last.Load(); last == nil || time.Since(*last) > time.Second {
		m.last.Store(new(time.Now()))
	}
}

// Idle returns how long it is since then.
func (m *Meter) Idle() time.Duration {
	m.sample()
	return time.Since(*m.last.Load())
}

// Run watches for busy processes until ctx ends.
func (m *Meter) Run(ctx context.Context) {
	for tick := time.Tick(sampleInterval); ; {
		m.sample()
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (m *Meter) sample() {
	m.mu.Lock()
	defer m.mu.Unlock()
	elapsed := time.Since(m.sampled)
	if elapsed < time.Second {
		return
	}
	all, ticks := processes(), map[int]int64{}
	var spent int64
	for pid, p := range all {
		if m.owns(all, pid) {
			ticks[pid] = p.ticks
			spent += max(0, p.ticks-m.ticks[pid])
		}
	}
	if m.ticks == nil || float64(spent) > busyShare*ticksPerSecond*elapsed.Seconds() {
		m.Touch()
	}
	m.sampled, m.ticks = time.Now(), ticks
}

func (m *Meter) owns(all map[int]process, pid int) bool {
	if pid == os.Getpid() {
		return false
	} else if m.Root == "" {
		return true
	}
	// The bound is for a loop that reused ids could make.
	for ancestor, depth := pid, 0; ancestor > 1 && depth < 100; ancestor, depth = all[ancestor].parent, depth+1 {
		if ancestor == os.Getpid() {
			return true
		}
	}
	dir, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid))
	return strings.HasPrefix(dir, m.Root+"/")
}

type process struct {
	parent int
	// ticks includes those of children that have ended, or a build's short steps would be missed.
	ticks int64
}

func processes() map[int]process {
	all := map[int]process{}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// The fields follow the name, which is in brackets and may hold anything.
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 14 {
			var p process
			p.parent, _ = strconv.Atoi(fields[1])
			for _, field := range fields[11:15] {
				n, _ := strconv.ParseInt(field, 10, 64)
				p.ticks += n
			}
			all[pid] = p
		}
	}
	return all
}
