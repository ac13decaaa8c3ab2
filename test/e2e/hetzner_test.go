package e2e

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/test/internal/gitserver"
	"github.com/berth/berth/test/internal/harness"
)

func hetzner(name string) protocol.WorkspaceInput {
	return protocol.WorkspaceInput{Name: name, Provider: "hetzner"}
}

func TestHetznerWorkspaceFromCreateToDelete(t *testing.T) {
	t.Parallel()
	berth := harness.Serve(t)
	user := berth.Owner()
	user.AddHetznerToken("project")
	in := hetzner("app")
	in.Repository = gitserver.New(t).AddRepository("app", map[string]string{"README": "hello\n"})
	w := user.Launch(in)
	equal(t, "the checkout", user.Shell(w.ID).Run("cat README; git config user.email"), "hello\nowner@example.com")

	server := berth.Hetzner.Servers()[0]
	equal(t, "the server's type", server.ServerType, w.ServerType)
	equal(t, "the mailed password", server.RootPassword, "")
	contains(t, "the labels", fmt.Sprint(server.Labels), w.ID, berth.SQL(`SELECT id::text FROM installation`).(string))

	binary := user.Request("GET", protocol.PathDownload+runtime.GOARCH, "").Body
	equal(t, "the download is the agent", binary == string(must(os.ReadFile(harness.Binary(t, "vmagent")))(t)), true)
	sum := fmt.Sprintf("%x", sha256.Sum256([]byte(binary)))
	contains(t, "the checksum", user.Request("GET", protocol.PathDownload+runtime.GOARCH+".sha256", "").Body, sum)
	contains(t, "the user-data", server.UserData, sum)

	refused(t, user.DeleteCredential(t.Context(), "hetzner"), http.StatusConflict, "app")
	user.Remove(w.ID)
	equal(t, "what is left", len(berth.Hetzner.Servers())+len(berth.Hetzner.Firewalls())+len(berth.Hetzner.SSHKeys()), 0)
	harness.Check(t, user.DeleteCredential(t.Context(), "hetzner"))
}

func TestAgentComesBackAfterARebootWithItsTokenLongExpired(t *testing.T) {
	t.Parallel()
	berth := harness.Serve(t)
	user := berth.Owner()
	user.AddHetznerToken("project")
	w := user.Launch(hetzner("app"))
	user.Shell(w.ID).Run("echo kept > ~/file")
	berth.SQL(`DELETE FROM bootstrap_tokens`)

	berth.Machines.Reboot(berth.Hetzner.Servers()[0])
	harness.Eventually(t, "the new agent", func() bool {
		terminals, err := user.Terminals(t.Context(), w.ID)
		return err == nil && len(terminals) == 0
	})
	equal(t, "the file", user.Shell(w.ID).Run("cat ~/file"), "kept")
	contains(t, "the alarms", user.Request("GET", "/api/alarms", "").Body, `"items":[]`)
}

func TestLostCreateReplyMakesOneWorkingServer(t *testing.T) {
	t.Parallel()
	berth := harness.Serve(t)
	user := berth.Owner()
	user.AddHetznerToken("project")
	berth.Hetzner.DropNextReply("POST /servers")
	w := user.Launch(hetzner("app"))
	equal(t, "servers", len(berth.Hetzner.Servers()), 1)
	user.Remove(w.ID)
	equal(t, "servers after delete", len(berth.Hetzner.Servers()), 0)
}

func TestMachineWhoseAgentNeverCallsIsTakenOffTheBill(t *testing.T) {
	t.Parallel()
	berth := harness.Serve(t)
	berth.Machines.KeepDormant()
	user := berth.Owner()
	user.AddHetznerToken("project")
	id := must(user.CreateWorkspace(t.Context(), hetzner("app")))(t).ID
	harness.Eventually(t, "the last phase", func() bool {
		return berth.SQL(`UPDATE workspaces SET deadline = now() WHERE phase = 'agent' RETURNING true`) != nil
	})

	w := user.Await(id, "fail", func(w protocol.Workspace) bool { return w.Status == protocol.StatusFailed })
	contains(t, "the error", w.Error, "agent never called")
	harness.Eventually(t, "the server to go", func() bool { return len(berth.Hetzner.Servers()) == 0 })
}

func TestProviderRefusalReachesTheUser(t *testing.T) {
	t.Parallel()
	berth := harness.Serve(t)
	user := berth.Owner()
	user.AddHetznerToken("project")
	berth.Hetzner.SetServerLimit("project", 0)
	id := must(user.CreateWorkspace(t.Context(), hetzner("app")))(t).ID
	w := user.Await(id, "fail", func(w protocol.Workspace) bool { return w.Status == protocol.StatusFailed })
	contains(t, "the error", strings.ToLower(w.Error), "limit")
	user.Remove(id)
}
