package postgres

import "context"

// Installation returns the id that tells this Berth from any other.
func Installation(ctx context.Context, q Querier) (id string, err error) {
	err = q.QueryRow(ctx, `SELECT id FROM installation`).Scan(&id)
	return id, err
}
