package bench

import (
	"testing"
	"time"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/test/internal/gitserver"
	"github.com/berth/berth/test/internal/harness"
)

// BenchmarkIdleAgent reports the most that an agent keeps resident while it
// idles, with a repository cloned and one terminal open.
func BenchmarkIdleAgent(b *testing.B) {
	berth := harness.Serve(b)
	user := berth.Owner()
	user.AddHetznerToken("project")
	repository := gitserver.New(b).AddRepository("app", map[string]string{"README": "hello\n"})
	w := user.Launch(protocol.WorkspaceInput{Name: "idle", Provider: "hetzner", Repository: repository})
	user.Shell(w.ID).Run("true")

	agent := berth.Machines.Agent(berth.Hetzner.Servers()[0].ID)
	var resident int64
	for range 25 { // past one of the tunnel's pings
		time.Sleep(time.Second)
		resident = max(resident, harness.Memory(b, agent.PID(), "VmRSS"))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(resident)/megabyte, "MB-resident")
}
