package cloudinit

import (
	"fmt"
	"strings"

	"github.com/berth/berth/pkg/protocol"
)

// InstallCommand is the line that makes a machine of the user's own a workspace.
func InstallCommand(publicURL, bootstrapToken string) string {
	return fmt.Sprintf("curl -fsSLg '%s%s' | sudo env BERTH_BOOTSTRAP_TOKEN=%s sh", publicURL, protocol.PathInstall, bootstrapToken)
}

// Installer returns the script that it runs, which does what the user-data does.
func Installer(publicURL string, checksums map[string]string) (string, error) {
	arguments, err := installArguments(publicURL, checksums)
	if err != nil {
		return "", err
	}
	var script strings.Builder
	// In braces, a download that is cut short runs none of it.
	script.WriteString(`#!/bin/sh
# Makes this machine a Berth workspace.
{
set -eu
: "${BERTH_BOOTSTRAP_TOKEN:?copy the whole install command from Berth}"
[ -d /run/systemd/system ] || { echo "berth: this needs systemd; the manual says how to run the agent without it" >&2; exit 1; }
`)
	for _, f := range commonFiles() {
		fmt.Fprintf(&script, "install -D -m %s /dev/stdin %s <<'BERTH_END'\n%sBERTH_END\n", f.Permissions, f.Path, f.Content)
	}
	fmt.Fprintf(&script, "install -D -m 0600 /dev/stdin %s <<BERTH_END\n%sBERTH_END\n", environmentPath, environment(publicURL, "$BERTH_BOOTSTRAP_TOKEN"))
	fmt.Fprintf(&script, "BERTH_KEEP_SSH=1 sh %s '%s' </dev/null\necho 'The agent has started. Go back to Berth.'\n}\n", installPath, strings.Join(arguments, "' '"))
	return script.String(), nil
}
