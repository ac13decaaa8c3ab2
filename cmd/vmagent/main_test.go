package main

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func goTool(t *testing.T, architecture string, args ...string) string {
	t.Helper()
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+architecture)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, output)
	}
	return string(output)
}

func TestAgentLinksNothingOfTheControlPlane(t *testing.T) {
	const (
		database = "the agent runs on an untrusted machine and must have no way to the database"
		cloud    = "cloud credentials never reach a workspace, and an SDK would cost every VM its memory"
	)
	banned := map[string]string{
		"database/sql":            database,
		"github.com/jackc":        database,
		"github.com/lib/pq":       database,
		"github.com/riverqueue":   database,
		"github.com/hetznercloud": cloud,
		"github.com/aws":          cloud,
		"cloud.google.com":        cloud,
		"google.golang.org/api":   cloud,
		"github.com/berth/berth/pkg/controlplane": "the two programs share only pkg/protocol and pkg/internal",
	}
	linked := strings.Fields(goTool(t, "amd64", "list", "-deps", "."))
	if !slices.Contains(linked, "github.com/creack/pty") {
		t.Fatalf("this is not the agent's list of packages: %q", linked)
	}
	for _, path := range linked {
		for prefix, reason := range banned {
			if strings.HasPrefix(path+"/", prefix+"/") {
				t.Errorf("the agent links %s, but %s", path, reason)
			}
		}
	}
}

func TestAgentIsStaticOnBothArchitectures(t *testing.T) {
	for architecture, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		path := filepath.Join(t.TempDir(), "vmagent")
		goTool(t, architecture, "build", "-buildvcs=false", "-o", path, ".")
		binary, err := elf.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		dynamic := slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
		if binary.Machine != machine || dynamic {
			t.Errorf("%s: built for %v; needs a loader: %v", architecture, binary.Machine, dynamic)
		}
		binary.Close()
	}
}
