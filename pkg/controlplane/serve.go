package controlplane

import (
	"context"
	"fmt"
)

type serveCommand struct {
	Settings settings `embed:""`
}

func (c *serveCommand) Run(ctx context.Context) error {
	if err := c.Settings.prepare("serve"); err != nil {
		return err
	}
	return (&server{settings: c.Settings}).run(ctx, greetOperator)
}

func greetOperator(ctx context.Context, s *server) error {
	if err := s.identity.EndDevelopment(ctx); err != nil {
		return err
	}
	task, route := "sign in", "/auth/github"
	if !s.identity.GitHub.Configured() {
		task, route = "set it up", "/auth/setup"
	}
	if claimed, err := s.identity.Claimed(ctx); err != nil || claimed {
		if !s.identity.GitHub.Configured() {
			s.log.Warn("nobody can sign in: set BERTH_GITHUB_CLIENT_ID and BERTH_GITHUB_CLIENT_SECRET")
		}
		return err
	}
	claim, err := s.identity.NewClaim(ctx)
	if err == nil {
		fmt.Printf("\nThis Berth has no owner yet. To become it, %s within a day at:\n\n  %s?claim=%s\n\n", task, s.PublicURL+route, claim)
	}
	return err
}
