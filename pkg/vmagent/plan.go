package vmagent

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/pkg/vmagent/internal/setup"
)

// steps lists the set-up of a workspace, and notes where its checkout will be.
func (a *agent) steps(assignment protocol.Assignment) (steps []setup.Step) {
	if a.machine != nil {
		steps = append(steps, setup.InstallTools(), setup.Step{
			Name: "trust", Title: "Trust the gateway", Essential: true, Timeout: 5 * time.Minute,
			Needed: func() bool { return !a.machine.Settled() },
			Run: func(ctx context.Context, _ io.Writer) error {
				return errors.Join(a.machine.Settle(ctx), a.proxy.WriteRoots(a.user.Shared()))
			},
		})
	}
	if assignment.CloneURL != "" {
		a.checkout = setup.CheckoutDir(a.user.Home(), assignment.CloneURL)
		steps = append(steps, setup.Clone(a.user, assignment.CloneURL, assignment.Branch))
	}
	if a.machine != nil {
		steps = append(steps, setup.InstallGH(), setup.InstallNode(a.user))
	}
	steps = append(steps, setup.InstallAgents(a.user, assignment.Agents)...)
	if assignment.DotfilesURL != "" {
		steps = append(steps, setup.InstallDotfiles(a.user, assignment.DotfilesURL))
	}
	if a.checkout != "" {
		steps = append(steps, setup.RunRepositorySetup(a.user, a.checkout))
	}
	return steps
}
