package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/test/internal/harness"
)

// TestTwoHundredCyclesAmidFaultsLeakNothingAndLoseNoDisk has a seed for its
// faults and kills, though the order in which requests meet them is the scheduler's.
func TestTwoHundredCyclesAmidFaultsLeakNothingAndLoseNoDisk(t *testing.T) {
	t.Parallel()
	const workers, cyclesEach, projects, seed = 50, 4, 10, 20
	var logins []string
	for i := range projects {
		logins = append(logins, fmt.Sprint("user", i))
	}
	berth := harness.Serve(t, "BERTH_ALLOWED_USERS="+strings.Join(logins, ","), "BERTH_LOG_LEVEL=info")
	berth.Owner()
	var users []*harness.User
	for _, login := range logins {
		users = append(users, berth.SignIn(login))
		users[len(users)-1].AddHetznerToken(login)
	}
	berth.Hetzner.SetChaos(rand.New(rand.NewPCG(seed, 0)), 0.04)

	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	defer cancel()
	var cycles sync.WaitGroup
	var finished atomic.Int64
	for worker := range workers {
		cycles.Go(func() {
			for i := range cyclesEach {
				c := cycle{ctx, berth, users[worker%projects], fmt.Sprintf("w%d-%d", worker, i)}
				if err := c.run(); err != nil {
					t.Errorf("%s: %v", c.name, err)
					cancel()
					return
				}
				finished.Add(1)
			}
		})
	}
	go func() { cycles.Wait(); cancel() }()
	kills := 0
	for random := rand.New(rand.NewPCG(seed, 1)); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-time.After(4*time.Second + time.Duration(random.Int64N(int64(12*time.Second)))):
			berth.Kill()
			berth.Start()
			kills++
		}
	}
	cycles.Wait()
	t.Logf("%d kills, %d requests to Hetzner", kills, berth.Hetzner.Requests())
	equal(t, "cycles", finished.Load(), workers*cyclesEach)
	equal(t, "what is left", hetznerHolds(berth, ""), "0 servers, 0 snapshots, 0 others")
	equal(t, "charges still open", berth.SQL(`SELECT count(*) FROM charges WHERE ended_at IS NULL`), any(int64(0)))
}

// cycle is one workspace's life, led by a user who tries again whenever something fails.
type cycle struct {
	ctx   context.Context
	berth *harness.Berth
	user  *harness.User
	name  string
}

func (c cycle) run() error {
	var id string
	if err := c.until(func() bool {
		_, _ = c.user.CreateWorkspace(c.ctx, hetzner(c.name))
		all, _ := c.user.Workspaces(c.ctx)
		if i := slices.IndexFunc(all, func(w protocol.Workspace) bool { return w.Name == c.name }); i >= 0 {
			id = all[i].ID
		}
		return id != ""
	}); err != nil {
		return err
	}

	file, err := c.reach(id, protocol.StatusRunning, c.user.StartWorkspace, 1, 0)
	if err := cmp.Or(err, os.WriteFile(file, []byte(id), 0o600)); err != nil {
		return err
	}
	if _, err := c.reach(id, protocol.StatusStopped, c.user.StopWorkspace, 0, 1); err != nil {
		return err
	}
	if file, err = c.reach(id, protocol.StatusRunning, c.user.StartWorkspace, 1, 1); err != nil {
		return err
	}
	if kept, _ := os.ReadFile(file); string(kept) != id {
		return errors.New("its disk was lost")
	}
	return c.until(func() bool { return harness.Status(c.user.DeleteWorkspace(c.ctx, id)) == http.StatusNotFound })
}

// reach asks until the workspace has a status, checks what it then holds, and returns a file on its server.
func (c cycle) reach(id, status string, ask func(context.Context, string) (protocol.Workspace, error), servers, snapshots int) (file string, err error) {
	var w protocol.Workspace
	if err := c.until(func() bool {
		if w, _ = c.user.Workspace(c.ctx, id); w.Status != status && (w.CanStart || w.Status == protocol.StatusRunning) {
			_, _ = ask(c.ctx, id)
		}
		return w.Status == status
	}); err != nil {
		return "", fmt.Errorf("it is %s, not %s: %s: %w", w.Status, status, w.Error, err)
	}
	for _, server := range c.berth.Hetzner.Servers() {
		if server.Labels["berth-workspace"] == id {
			file, servers = filepath.Join(c.berth.Machines.StateDir(server.ID), "home", "work"), servers-1
		}
	}
	for _, snapshot := range c.berth.Hetzner.Snapshots() {
		if snapshot.Labels["berth-workspace"] == id {
			snapshots--
		}
	}
	if servers != 0 || snapshots != 0 {
		return "", fmt.Errorf("%s, it has %d servers and %d snapshots too many", status, -servers, -snapshots)
	}
	return file, nil
}

func (c cycle) until(done func() bool) error {
	for tick := time.Tick(time.Second); !done(); <-tick {
		if err := c.ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}
