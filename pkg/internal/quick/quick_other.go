//go:build !linux

package quick

import "net"

// Conn returns c as it is.
func Conn(c net.Conn) net.Conn { return c }
