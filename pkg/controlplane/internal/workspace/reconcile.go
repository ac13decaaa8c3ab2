package workspace

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/postgres"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

// surveyInterval is well within the lease of a provider that has one.
const surveyInterval = 4 * time.Minute

// surveyArgs is the job that compares one account with the database. With no
// user, it starts one such job for each account, so that none can hold up another.
type surveyArgs struct {
	UserID     string `json:"userId"`
	Credential string `json:"credential"`
	Provider   string `json:"provider"`
}

func (surveyArgs) Kind() string { return "workspace.survey" }

func (surveyArgs) InsertOpts() river.InsertOpts {
	return river.InsertOpts{MaxAttempts: 1, Queue: surveyQueue}
}

// accounts lists those of one user, or of all.
func (s *Service) accounts(ctx context.Context, userID *string) ([]surveyArgs, error) {
	var kinds []string
	for _, p := range s.Providers {
		if _, ok := p.(provider.Account); ok {
			kinds = append(kinds, p.Info().CredentialKind)
		}
	}
	rows, _ := s.DB.Query(ctx, `SELECT user_id, name, kind FROM credentials WHERE kind = ANY ($1) AND ($2::uuid IS NULL OR user_id = $2)`, kinds, userID)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[surveyArgs])
}

func (s *Service) surveyJob(ctx context.Context, job *river.Job[surveyArgs]) error {
	if job.Args.UserID != "" {
		if err := s.survey(ctx, job.Args); err != nil {
			s.Log.WarnContext(ctx, "cannot survey an account", "user", job.Args.UserID, "credential", job.Args.Credential, "error", err)
		}
		return nil
	}
	accounts, err := s.accounts(ctx, nil)
	for _, a := range accounts {
		_, failure := s.Jobs.Insert(ctx, a, nil)
		err = errors.Join(err, failure)
	}
	return err
}

// account is a provider and one user's credential for it.
type account struct {
	provider.Account
	credential string
}

func (s *Service) openAccount(ctx context.Context, a surveyArgs) (account, error) {
	p, err := s.provider(a.Provider)
	if err != nil {
		return account{}, err
	}
	credential, err := s.reveal(ctx, a.UserID, p.Info(), a.Credential)
	return account{p.(provider.Account), credential}, err
}

func (s *Service) survey(ctx context.Context, args surveyArgs) error {
	a, err := s.openAccount(ctx, args)
	if err != nil {
		return err
	}
	holdings, err := a.Survey(ctx, a.credential)
	if err != nil {
		return err
	}
	rows, err := query(ctx, s.DB, `owner_id = $1 AND provider_credential = $2`, args.UserID, args.Credential)
	byWorkspace := map[string][]provider.Holding{}
	for _, r := range rows {
		byWorkspace[r.ID] = nil
	}
	for _, h := range holdings {
		byWorkspace[h.WorkspaceID] = append(byWorkspace[h.WorkspaceID], h)
	}
	var strays []provider.Holding
	for id, held := range byWorkspace {
		unknown, failure := s.reconcile(ctx, a, id, held)
		strays, err = append(strays, unknown...), errors.Join(err, failure)
	}
	return errors.Join(err, s.recordStrays(ctx, args, strays))
}

// reconcile settles one workspace's holdings, and returns those that nothing accounts for.
func (s *Service) reconcile(ctx context.Context, a account, id string, held []provider.Holding) (strays []provider.Holding, err error) {
	unlock, err := s.lockMachine(ctx, id)
	if unlock == nil {
		return nil, err
	}
	defer unlock()
	r, err := load(ctx, s.DB, id, "")
	if fault.Is(err, fault.NotFound) {
		var deleted bool
		if err = s.DB.QueryRow(ctx, `SELECT EXISTS (SELECT FROM workspaces WHERE id = $1 AND deleted_at IS NOT NULL)`, postgres.ID(id)).Scan(&deleted); deleted {
			// A create was carried out after its workspace had gone.
			_, err = a.Delete(ctx, provider.Machine{WorkspaceID: id, Credential: a.credential})
			return nil, err
		}
		r = &row{}
	}
	if err != nil || r.Phase != idle {
		return nil, err
	}

	hasServer := slices.ContainsFunc(held, func(h provider.Holding) bool { return h.Kind == provider.Server })
	var leftOver bool
	for _, h := range held {
		switch {
		case h.Kind != provider.Server && h.Kind != provider.Snapshot:
			if !hasServer && r.MachineID == "" {
				err = errors.Join(err, a.Discard(ctx, a.credential, h))
			}
		case h.ID == r.Disk || h.Kind == provider.Server && h.ID == r.MachineID:
		case !slices.Contains(r.Attempts, h.Attempt):
			strays = append(strays, h)
		case h.Kind == provider.Server && r.MachineID == "" && !r.Unsaved:
			leftOver = true // of a create that Berth had given up on, so nobody has worked on it
		}
	}
	if r.ID == "" {
		return strays, err
	}
	return strays, errors.Join(err, s.tend(ctx, a, r, leftOver, hasServer))
}

// tend acts on what a survey found of a workspace with no work under way.
func (s *Service) tend(ctx context.Context, a account, before *row, leftOver, hasServer bool) error {
	m, err := s.machine(ctx, a, before)
	if err != nil || m.Credential != a.credential {
		return err // it is another user's, in a project that they share
	}
	var vanished bool
	if before.MachineID != "" && !hasServer {
		// The list may be older than the machine.
		state, err := a.Inspect(ctx, m)
		if err != nil {
			return err
		}
		vanished = state.Power == provider.Absent
	}
	if !vanished && !leftOver {
		if lessor, ok := a.Account.(provider.Lessor); ok && before.Status == protocol.StatusRunning {
			return lessor.Extend(ctx, m)
		}
		return nil
	}
	r, err := s.update(ctx, before.ID, func(tx pgx.Tx, r *row) error {
		if r.Phase != idle {
			return nil
		}
		if vanished {
			return cmp.Or(loseMachine(ctx, tx, r), s.enqueue(ctx, tx, r))
		}
		r.giveUpMachine()
		return s.enqueue(ctx, tx, r)
	})
	if err == nil && !r.isLive() {
		s.cutOff(ctx, r)
	}
	return err
}

// CheckCredential tests a provider's credential before it is saved. One from
// another account would make every machine seem deleted, so it is refused.
func (s *Service) CheckCredential(ctx context.Context, userID, name string, in protocol.CredentialInput) error {
	p, _ := s.provider(in.Kind)
	a, ok := p.(provider.Account)
	if !ok {
		return nil
	}
	if err := a.CheckToken(ctx, in.Value); err != nil {
		return err
	}
	rows, err := query(ctx, s.DB, `owner_id = $1 AND provider_credential = $2 AND (machine_id <> '' OR disk <> '')`, userID, name)
	if err != nil || len(rows) == 0 {
		return err
	}
	holdings, err := a.Survey(ctx, in.Value)
	for _, r := range rows {
		if err != nil || slices.ContainsFunc(holdings, func(h provider.Holding) bool { return h.WorkspaceID == r.ID }) {
			return err
		}
	}
	return fault.New(fault.Conflict, "This token cannot see the machine of your workspace %s. Use one from the same project, or delete that workspace first.", rows[0].Name)
}
