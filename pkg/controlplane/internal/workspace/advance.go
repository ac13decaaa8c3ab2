package workspace

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
)

// agentPoll is how often a job looks at a workspace that only its agent can move on.
const agentPoll = 4 * time.Second

// outcome is what one step learned, as a change to the row. The row may have
// moved on while the provider was being asked.
type outcome func(context.Context, pgx.Tx, *row) error

// advance takes one step in the workspace's phase and saves what came of it.
// It returns how long to wait before the next.
func (s *Service) advance(ctx context.Context, before *row) (after *row, wait time.Duration, err error) {
	stepCtx, cancel := context.WithTimeout(ctx, stepTimeout)
	learned, wait, failure := s.attempt(stepCtx, before)
	cancel()
	if ctx.Err() != nil {
		return nil, 0, ctx.Err()
	}
	if failure != nil {
		s.Log.WarnContext(ctx, "workspace step failed", "workspace", before.ID, "phase", before.Phase, "error", failure)
		wait = max(retryDelay, min(fault.From(failure).RetryAfter, abandonedAfter/2))
	}

	after, err = s.update(ctx, before.ID, func(tx pgx.Tx, r *row) error {
		r.DrivenAt = new(time.Now())
		if learned != nil {
			if err := learned(ctx, tx, r); err != nil {
				return err
			}
		}
		if r.Phase != before.Phase {
			return nil
		}
		return judge(ctx, tx, r, failure)
	})
	if err == nil && after.Phase != before.Phase {
		wait = 0
	}
	return after, wait, err
}

// judge decides whether a phase that is not over may go on.
func judge(ctx context.Context, tx pgx.Tx, r *row, failure error) error {
	var reason string
	if failure != nil {
		reason = fault.From(failure).Message
	}
	switch {
	case r.Phase == phaseSetup && r.overdue():
		// The agent is there, so the machine works, whatever became of its report.
		r.complete(phaseSetup)
	case failure != nil && !fault.Transient(failure), r.overdue():
		r.fail(cmp.Or(reason, phases[r.Phase].overdue))
		return revoke(ctx, tx, r.ID)
	case r.step() != nil:
		r.step().Output = reason
	}
	return nil
}

func (s *Service) attempt(ctx context.Context, r *row) (outcome, time.Duration, error) {
	if r.Phase == phaseAgent || r.Phase == phaseSetup {
		return nil, agentPoll, nil
	}
	p, err := s.provider(r.Provider)
	if err != nil {
		return nil, 0, err
	}
	m, err := s.machine(ctx, p, r)
	if err != nil {
		return nil, 0, err
	}
	var learned outcome
	switch r.Phase {
	case phaseMachine:
		learned, err = s.createMachine(ctx, p, m)
	case phaseBoot:
		learned, err = awaitBoot(ctx, p, m)
	default:
		learned, err = deleteMachine(ctx, p, m)
	}
	return learned, p.Info().PollInterval, err
}

func (s *Service) createMachine(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	bootstrapToken, err := s.mintBootstrapToken(ctx, m.WorkspaceID)
	if err != nil {
		return nil, err
	}
	state, err := p.Create(ctx, m, bootstrapToken)
	if err != nil {
		return nil, err
	}
	return func(_ context.Context, _ pgx.Tx, r *row) error {
		r.MachineID = state.ID
		r.complete(phaseMachine)
		return nil
	}, nil
}

func awaitBoot(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	state, err := p.Inspect(ctx, m)
	switch {
	case err != nil:
		return nil, err
	case state.Power == provider.Absent:
		return nil, fault.New(fault.Conflict, "The machine vanished while it was starting. Delete this workspace and try again.")
	case state.Power != provider.Running:
		return nil, nil
	}
	return func(ctx context.Context, tx pgx.Tx, r *row) error {
		r.complete(phaseBoot)
		return startBootstrapClock(ctx, tx, r.ID)
	}, nil
}

func deleteMachine(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	if gone, err := p.Delete(ctx, m); err != nil || !gone {
		return nil, err
	}
	return func(_ context.Context, _ pgx.Tx, r *row) error {
		if r.Phase == phaseDelete {
			r.DeletedAt, r.AgentSteps = new(time.Now()), nil
		}
		r.MachineID = ""
		r.enter(idle)
		return nil
	}, nil
}
