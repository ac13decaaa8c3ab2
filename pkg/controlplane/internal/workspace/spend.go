package workspace

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/provider"
	"github.com/berth/berth/pkg/protocol"
)

// charge ends the workspace's charge of that kind, and starts another if it has a price.
func charge(ctx context.Context, tx pgx.Tx, r *row, kind string, price protocol.Price) error {
	_, err := tx.Exec(ctx, `
		WITH ended AS (UPDATE charges SET ended_at = now() WHERE workspace_id = $1 AND kind = $3 AND ended_at IS NULL)
		INSERT INTO charges (workspace_id, team_id, kind, hourly, monthly, currency) SELECT $1, $2, $3, $4, $5, $6 WHERE $6 <> ''`,
		r.ID, r.TeamID, kind, price.Hourly, price.Monthly, price.Currency)
	return err
}

// setMachine and setDisk are the only ways to change those ids, so that the bill follows them.

func setMachine(ctx context.Context, tx pgx.Tx, r *row, state provider.State) error {
	if state.ID == r.MachineID {
		return nil
	}
	r.MachineID, r.Location, r.Price = state.ID, cmp.Or(state.Location, r.Location), cmp.Or(state.Price, r.Price)
	if state.ID == "" {
		r.Unsaved = false
		return charge(ctx, tx, r, provider.Server, protocol.Price{})
	}
	return charge(ctx, tx, r, provider.Server, r.Price)
}

func setDisk(ctx context.Context, tx pgx.Tx, r *row, disk provider.Disk) error {
	if disk.ID == r.Disk {
		return nil
	}
	r.Disk = disk.ID
	return charge(ctx, tx, r, provider.Snapshot, disk.Price)
}

// Spend returns this month's costs: the team's, if the caller may see them, and otherwise their own.
func (s *Service) Spend(ctx context.Context, c access.Caller) (protocol.Spend, error) {
	const maxWorkspacesShown = 100
	spend := protocol.Spend{Since: startOfMonth(), Users: []protocol.Cost{}, Workspaces: []protocol.Cost{}}
	if err := c.Check(access.ReadSpend, c.Own()); err != nil {
		return spend, err
	}
	wholeTeam := c.Check(access.ReadSpend, c.Team()) == nil
	if wholeTeam {
		spend.Team = []protocol.Cost{}
	}
	rows, _ := s.DB.Query(ctx, `
		SELECT grouping(u.login, w.id), concat_ws(' / ', u.login, w.name), sum(cost(c, $4)), c.currency
		FROM charges c JOIN workspaces w ON w.id = c.workspace_id JOIN users u ON u.id = w.owner_id
		WHERE c.team_id = $1 AND ($2 OR w.owner_id = $3) AND (c.ended_at IS NULL OR c.ended_at > $4)
		GROUP BY c.currency, ROLLUP (u.login, (w.id, w.name)) ORDER BY 3 DESC, 2`, c.TeamID, wholeTeam, c.UserID, spend.Since)
	var level int
	var cost protocol.Cost
	_, err := pgx.ForEachRow(rows, []any{&level, &cost.Name, &cost.Amount, &cost.Currency}, func() error {
		switch {
		case level == 0 && len(spend.Workspaces) < maxWorkspacesShown:
			spend.Workspaces = append(spend.Workspaces, cost)
		case level == 1:
			spend.Users = append(spend.Users, cost)
		case level > 1 && wholeTeam:
			spend.Team = append(spend.Team, cost)
		}
		return nil
	})
	return spend, err
}

func startOfMonth() time.Time {
	year, month, _ := time.Now().UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}
