package vmagent

import (
	"cmp"
	"context"
	"io"

	"github.com/berth/berth/pkg/protocol"
	"github.com/berth/berth/pkg/vmagent/internal/setup"
)

// steps lists the set-up of a workspace, and notes where its checkout will be.
func (a *agent) steps(assignment protocol.Assignment) (steps []setup.Step) {
	if a.machine != nil {
		tools := setup.InstallTools()
		install := tools.Run
		tools.Run = func(ctx context.Context, output io.Writer) error {
			// The firewall and the trusted roots may have been waiting for these.
			return cmp.Or(install(ctx, output), a.proxy.WriteRoots(a.user.Shared()), a.Refresh(ctx))
		}
		steps = append(steps, tools)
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
	if assignment.MCP {
		steps = append(steps, setup.RegisterMCP(a.user))
	}
	steps = append(steps, setup.InstallCLIs(a.user, assignment.Tools, a.machine != nil)...)
	if a.checkout != "" {
		steps = append(steps, setup.RunRepositorySetup(a.user, a.checkout))
	}
	return steps
}

// wantTools replaces any list that is still waiting.
func (a *agent) wantTools(tools []protocol.Tool) {
	select {
	case <-a.tools:
	default:
	}
	a.tools <- tools
}

// installTools installs the CLIs of services that are connected while the workspace runs.
func (a *agent) installTools(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case tools := <-a.tools:
			a.plan.Extend(setup.InstallCLIs(a.user, tools, a.machine != nil))
			a.plan.Run(ctx)
		}
	}
}
