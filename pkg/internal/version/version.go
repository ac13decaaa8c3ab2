// Package version names the build, for both programs.
package version

// version is set by the Makefile, through the linker.
var version = "development"

// String returns the version of this binary.
func String() string { return version }
