package workspace

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

// shutdownGrace is how long a machine has to shut down before its power is cut.
const shutdownGrace = 3 * time.Minute

// attempt asks the provider for one step of the workspace's phase.
func (s *Service) attempt(ctx context.Context, r *row) (outcome, error) {
	p, err := s.provider(r.Provider)
	if err != nil {
		return nil, err
	}
	m, err := s.machine(ctx, p, r)
	if err != nil {
		return nil, err
	}
	switch r.Phase {
	case phaseMachine:
		if r.MachineID != "" && r.Disk != "" && !r.Unsaved {
			return releaseMachine(ctx, p, m) // the last stop left it, with an identity that is revoked
		}
		return s.createMachine(ctx, p, m)
	case phaseBoot:
		return awaitBoot(ctx, p, m)
	case phaseSave:
		m.Force = time.Until(*r.Deadline) < phases[phaseSave].limit-shutdownGrace
		return saveDisk(ctx, p, m)
	case phaseRelease:
		return releaseMachine(ctx, p, m)
	default:
		return deleteMachine(ctx, p, m)
	}
}

func (s *Service) createMachine(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	bootstrapToken, err := mintBootstrapToken(ctx, s.DB, m.WorkspaceID)
	if err != nil {
		return nil, err
	}
	state, err := p.Create(ctx, m, bootstrapToken)
	if errors.Is(err, provider.ErrGone) {
		return loseEverything, nil
	} else if err != nil {
		return nil, err
	}
	return func(ctx context.Context, tx pgx.Tx, r *row) error {
		// A quick agent calls before its provider answers.
		if r.complete(phaseMachine); r.Unsaved && r.Connected {
			r.complete(phaseAgent)
			r.heedReport()
		}
		return setMachine(ctx, tx, r, state)
	}, nil
}

func awaitBoot(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	state, err := p.Inspect(ctx, m)
	switch {
	case err != nil:
		return nil, err
	case state.Power == provider.Absent:
		return nil, fault.New(fault.Conflict, "The machine vanished while it was starting. Start the workspace again.")
	case state.Power != provider.Running:
		return nil, nil
	}
	return func(ctx context.Context, tx pgx.Tx, r *row) error {
		r.complete(phaseBoot)
		return startBootstrapClock(ctx, tx, r.ID)
	}, nil
}

func saveDisk(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	disk, err := p.Save(ctx, m)
	if errors.Is(err, provider.ErrGone) {
		return loseMachine, nil
	} else if disk == nil {
		return nil, err
	}
	return func(ctx context.Context, tx pgx.Tx, r *row) error {
		if r.Unsaved = false; r.Phase == phaseSave {
			r.endStep(protocol.StepDone, "")
			r.enter(phaseRelease)
		}
		// Only now: had the save failed, this machine would have needed its identity again.
		return cmp.Or(setDisk(ctx, tx, r, *disk), revoke(ctx, tx, r.ID))
	}, nil
}

func releaseMachine(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	done, err := p.Release(ctx, m)
	if errors.Is(err, provider.ErrGone) {
		return loseDisk, nil
	} else if !done {
		return nil, err
	}
	return func(ctx context.Context, tx pgx.Tx, r *row) error {
		if r.Phase == phaseRelease {
			r.endStep(protocol.StepDone, "")
			r.Status = protocol.StatusStopped
			r.enter(idle)
		}
		return setMachine(ctx, tx, r, provider.State{})
	}, nil
}

func deleteMachine(ctx context.Context, p provider.Provider, m provider.Machine) (outcome, error) {
	if gone, err := p.Delete(ctx, m); err != nil || !gone {
		return nil, err
	}
	return forgetMachine, nil
}

func forgetMachine(ctx context.Context, tx pgx.Tx, r *row) error {
	if r.Phase == phaseDelete {
		r.DeletedAt, r.AgentSteps, r.Work = new(time.Now()), nil, nil
	}
	r.enter(idle)
	return cmp.Or(setMachine(ctx, tx, r, provider.State{}), setDisk(ctx, tx, r, provider.Disk{}))
}

// These three follow a deletion outside Berth. One inside it outranks them.

func loseMachine(ctx context.Context, tx pgx.Tx, r *row) error {
	if r.Phase == phaseDelete {
		return nil
	}
	if r.Error, r.Work = "Its machine was deleted outside Berth. Starting it makes a new, empty one.", nil; r.Disk != "" {
		r.Error = "Its machine was deleted outside Berth. Starting it brings back its files as they were when it last stopped."
	}
	r.endStep(protocol.StepFailed, r.Error)
	r.giveUpMachine()
	return cmp.Or(setMachine(ctx, tx, r, provider.State{}), revoke(ctx, tx, r.ID))
}

func loseDisk(ctx context.Context, tx pgx.Tx, r *row) error {
	if r.MachineID == "" || r.Phase == phaseDelete {
		return loseEverything(ctx, tx, r)
	}
	r.Unsaved = true // the machine is still there, and is now the only copy
	r.beginStopping()
	return setDisk(ctx, tx, r, provider.Disk{})
}

func loseEverything(ctx context.Context, tx pgx.Tx, r *row) error {
	if r.Phase == phaseDelete {
		return nil
	}
	r.Status, r.Error, r.Work = protocol.StatusFailed, "Its saved disk was deleted outside Berth. Starting it makes a new, empty machine.", nil
	r.endStep(protocol.StepFailed, r.Error)
	r.enter(idle)
	return cmp.Or(setMachine(ctx, tx, r, provider.State{}), setDisk(ctx, tx, r, provider.Disk{}), revoke(ctx, tx, r.ID))
}
