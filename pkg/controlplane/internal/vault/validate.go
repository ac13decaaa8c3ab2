package vault

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/protocol"
)

var (
	namePattern     = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]{0,63}$`)
	variablePattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

	// reservedNames are the variables that a workspace's shells depend on.
	reservedNames = []string{"HOME", "LOGNAME", "PATH", "SHELL", "USER"}
)

// trim drops what a paste brings along: whitespace, and the invisible marks
// that pages and editors add.
func trim(value string) string {
	return strings.TrimFunc(value, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

func validate(name string, in protocol.CredentialInput) error {
	switch {
	case !namePattern.MatchString(name):
		return fault.New(fault.Invalid, "A credential's name has at most 64 letters, digits, '_' and '-', and does not start with a digit or '-'.")
	case in.Value == "":
		return fault.New(fault.Invalid, "The value is empty.")
	case strings.ContainsRune(in.Value, 0):
		return fault.New(fault.Invalid, "The value holds a NUL byte.")
	case in.Kind == protocol.KindHetzner:
		return nil
	case !variablePattern.MatchString(name):
		return fault.New(fault.Invalid, "%s becomes an environment variable, so its name cannot hold '-'.", name)
	case slices.Contains(reservedNames, name) || strings.HasPrefix(name, "BERTH_"):
		return fault.New(fault.Invalid, "Berth sets %s in a workspace itself. Choose another name.", name)
	}
	return nil
}
