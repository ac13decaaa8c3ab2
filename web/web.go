// Package web embeds the built web app. It is exported only because a package
// can embed nothing outside its own directory.
package web

import "embed"

// Files holds the bundle under dist/. Until that is built, it holds only the
// file that keeps the directory in git.
//
//go:embed all:dist
var Files embed.FS
