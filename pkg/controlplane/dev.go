package controlplane

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/berth/berth/pkg/controlplane/internal/provider/local"
)

// hostingVariables are set by Cloud Run, Fly, AWS and Kubernetes.
var hostingVariables = []string{"K_SERVICE", "FLY_APP_NAME", "AWS_EXECUTION_ENV", "KUBERNETES_SERVICE_HOST"}

type devCommand struct {
	Settings settings `embed:""`
}

func (c *devCommand) Run(ctx context.Context) error {
	if err := errors.Join(c.Settings.prepare("dev"), c.refuseProduction()); err != nil {
		return err
	}
	return (&server{settings: c.Settings, development: true}).run(ctx, greetDeveloper)
}

// refuseProduction keeps the local provider, which runs commands on this
// computer, away from anything that others can reach.
func (c *devCommand) refuseProduction() error {
	var signs []string
	if !c.Settings.listensOnLoopback() {
		signs = append(signs, c.Settings.Listen+" is not a loopback address")
	}
	for _, name := range hostingVariables {
		if os.Getenv(name) != "" {
			signs = append(signs, name+" is set")
		}
	}
	if os.Getenv("NODE_ENV") == "production" {
		signs = append(signs, "NODE_ENV is production")
	}
	if len(signs) == 0 {
		return nil
	}
	return fmt.Errorf("dev is only for your own computer, but %s: use 'controlplane serve' in production", strings.Join(signs, " and "))
}

func greetDeveloper(ctx context.Context, s *server) error {
	tokenFile := filepath.Join(s.DataDir, "dev-token")
	last, _ := os.ReadFile(tokenFile) // a missing token is replaced like a stale one
	link, token, err := s.identity.BeginDevelopment(ctx, string(last))
	if err != nil {
		return err
	}
	if err := writePrivate(tokenFile, []byte(token)); err != nil {
		return err
	}
	fmt.Printf("\nBerth is running. Open this link to sign in:\n\n  %s/auth/dev?token=%s\n\nYour API token is in %s\n\n", s.PublicURL, link, tokenFile)
	return nil
}

// addLocalProvider offers workspaces on this computer, and brings back those of the last run.
func (s *server) addLocalProvider() error {
	hidden := append([]string{s.DataDir, os.Getenv("HOME")}, s.secretFiles...)
	if me, err := user.Current(); err == nil {
		hidden = append(hidden, me.HomeDir)
	}
	provider, err := local.New(local.Config{
		Dir: filepath.Join(s.DataDir, "workspaces"), PublicURL: s.PublicURL, Hidden: hidden, Log: s.log,
		Agent: func() (string, error) { return s.agents.Path(runtime.GOARCH) },
	})
	if errors.Is(err, errors.ErrUnsupported) {
		s.log.Warn("there will be no local workspaces: they need Linux")
		return nil
	} else if err != nil {
		return err
	}
	s.onStop(provider.Close)
	provider.Resume()
	s.workspaces.Providers = append(s.workspaces.Providers, provider)
	return nil
}
