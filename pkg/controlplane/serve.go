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
	if s.identity.GitHub == nil {
		s.log.Warn("nobody can sign in: set BERTH_GITHUB_CLIENT_ID and BERTH_GITHUB_CLIENT_SECRET")
		return nil
	}
	if claimed, err := s.identity.Claimed(ctx); err != nil || claimed {
		return err
	}
	claim, err := s.identity.NewClaim(ctx)
	if err == nil {
		fmt.Printf("\nThis Berth has no owner yet. To become it, sign in within a day at:\n\n  %s/auth/github?claim=%s\n\n", s.PublicURL, claim)
	}
	return err
}
