package local

import "log/slog"

// InitName is the name under which the control plane's binary must call Init.
const InitName = "berth-init"

// Config says where local workspaces live and what they may not see.
type Config struct {
	Dir       string
	PublicURL string
	// Agent returns the path of the vmagent binary.
	Agent func() (string, error)
	// Hidden is directories that workspaces must not see.
	Hidden []string
	Log    *slog.Logger
}
