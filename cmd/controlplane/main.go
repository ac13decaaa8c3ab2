// Command controlplane is Berth's server and its command-line client.
package main

import "github.com/berth/berth/pkg/controlplane"

func main() { controlplane.Main() }
