// Command vmagent runs on a workspace's machine and serves its terminals.
package main

import "github.com/berth/berth/pkg/vmagent"

func main() { vmagent.Main() }
