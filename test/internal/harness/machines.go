package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"testing"

	"github.com/berth/berth/test/fake/fakehetzner"
)

var enrolmentPattern = regexp.MustCompile(`BERTH_(URL|BOOTSTRAP_TOKEN)=\S+`)

// Machines stands in for cloud-init: it starts a real agent, without --system,
// with the address and token that it finds in a new server's user-data.
type Machines struct {
	t   testing.TB
	dir string

	mu      sync.Mutex
	env     []string
	dormant bool
	agents  map[int64]*Process
}

func newMachines(t testing.TB, cloud *fakehetzner.Server) *Machines {
	m := &Machines{t: t, dir: t.TempDir(), agents: map[int64]*Process{}}
	cloud.OnCreate(m.boot)
	cloud.OnDelete(func(server fakehetzner.Machine) {
		if agent := m.Agent(server.ID); agent != nil {
			agent.Stop()
		}
	})
	t.Cleanup(func() {
		m.KeepDormant()
		for _, agent := range m.agents {
			if agent.Stop(); t.Failed() {
				t.Logf("an agent said:\n%s", agent.output.Tail())
			}
		}
	})
	return m
}

// KeepDormant leaves later servers with no agent, for a test that plays that part itself.
func (m *Machines) KeepDormant() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dormant = true
}

// Set adds variables to the environment of later agents.
func (m *Machines) Set(env ...string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.env = append(m.env, env...)
}

// Agent returns a server's agent, or nil.
func (m *Machines) Agent(serverID int64) *Process {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.agents[serverID]
}

// StateDir is a server's disk.
func (m *Machines) StateDir(serverID int64) string {
	return filepath.Join(m.dir, strconv.FormatInt(serverID, 10))
}

// Reboot cuts a server's power and starts it again.
func (m *Machines) Reboot(server fakehetzner.Machine) {
	m.Agent(server.ID).Kill()
	m.boot(server)
}

func (m *Machines) boot(server fakehetzner.Machine) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.dormant {
		return
	}
	env := append(enrolmentPattern.FindAllString(server.UserData, -1), "BERTH_STATE_DIR="+m.StateDir(server.ID), "PATH="+os.Getenv("PATH"))
	agent, err := launch(Command(append(env, m.env...), filepath.Join(scratch, "vmagent"), "run"), &Transcript{})
	if err != nil {
		m.t.Error(err)
		return
	}
	m.agents[server.ID] = agent
}

// BootstrapToken returns the one in a server's user-data.
func BootstrapToken(server fakehetzner.Machine) string {
	return regexp.MustCompile(`BERTH_BOOTSTRAP_TOKEN=(\S+)`).FindStringSubmatch(server.UserData)[1]
}
