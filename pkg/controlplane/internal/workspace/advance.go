package workspace

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
)

// agentPoll is how often a job looks at a workspace that only its agent can move on.
const agentPoll = 4 * time.Second

// outcome is what one step learned, as a change to the row. The row may have
// moved on while the provider was being asked.
type outcome func(context.Context, pgx.Tx, *row) error

// advance takes one step in the workspace's phase and saves what came of it.
// It returns how long to wait before the next.
func (s *Service) advance(ctx context.Context, before *row) (after *row, wait time.Duration, err error) {
	var learned outcome
	var failure error
	if wait = s.info(before).PollInterval; before.Phase == phaseAgent || before.Phase == phaseSetup {
		wait = agentPoll
	} else {
		stepCtx, cancel := context.WithTimeout(ctx, stepTimeout)
		learned, failure = s.attempt(stepCtx, before)
		cancel()
	}
	if ctx.Err() != nil {
		return nil, 0, ctx.Err()
	}
	if failure != nil {
		s.Log.WarnContext(ctx, "workspace step failed", "workspace", before.ID, "phase", before.Phase, "error", failure)
		wait = max(wait, minRetryDelay, min(fault.From(failure).RetryAfter, abandonedAfter/2))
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
		if wait = 0; !after.isLive() {
			s.cutOff(ctx, after)
		}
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
		if !r.Unsaved {
			return revoke(ctx, tx, r.ID)
		}
	case r.step() != nil:
		r.step().Output = reason
	}
	return nil
}
