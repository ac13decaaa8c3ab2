package postgres

import "github.com/google/uuid"

// ID turns text from outside into a query argument for a uuid column. Text
// that is not a UUID as Berth writes them becomes NULL, which matches no row,
// so a malformed id is "not found" like any other.
func ID(text string) *string {
	if id, err := uuid.Parse(text); err != nil || id.String() != text {
		return nil
	}
	return &text
}
