// Package bench measures the built binaries, beside their peers in the same run.
// Run it with 'make bench'; docs/performance.md gives the method.
package bench

import (
	"testing"

	"github.com/berth/berth/test/internal/harness"
)

const megabyte = 1e6

func TestMain(m *testing.M) { harness.Main(m) }
