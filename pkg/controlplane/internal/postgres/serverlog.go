package postgres

import (
	"context"
	"log/slog"
	"strings"
)

const keptLines = 10

// serverLog passes Postgres's output on to a logger, and keeps the end of it
// to explain an exit.
type serverLog struct {
	log  *slog.Logger
	last []string
}

// Write takes whole lines, since Postgres writes each message in one call.
func (l *serverLog) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		line = strings.TrimSpace(line)
		// ERROR and FATAL end a statement or a session, whose client is told.
		level := slog.LevelDebug
		if strings.HasPrefix(line, "WARNING:") || strings.HasPrefix(line, "PANIC:") {
			level = slog.LevelWarn
		}
		l.log.Log(context.Background(), level, "postgres", "said", line)
		l.last = append(l.last[max(0, len(l.last)+1-keptLines):], line)
	}
	return len(p), nil
}

func (l *serverLog) tail() string { return strings.Join(l.last, "\n") }
