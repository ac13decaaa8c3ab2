// Package migrations embeds the database schema. A released migration is never
// edited: each change is a new file.
package migrations

import "embed"

// FS holds the migrations, in goose's format.
//
//go:embed *.sql
var FS embed.FS
