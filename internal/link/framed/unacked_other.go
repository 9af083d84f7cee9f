//go:build !linux

package framed

import "net"

// unacknowledged cannot tell on this system, so what was written counts as sent.
func unacknowledged(*net.TCPConn) (int64, error) { return 0, nil }
