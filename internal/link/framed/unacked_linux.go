package framed

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// unacknowledged returns how many of the bytes written the peer's TCP has yet
// to acknowledge. It fails once the connection has been reset.
func unacknowledged(conn *net.TCPConn) (int64, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var queued int
	var info *unix.TCPInfo
	controlErr := raw.Control(func(fd uintptr) {
		if queued, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ); err == nil {
			info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		}
	})
	switch {
	case controlErr != nil:
		return 0, controlErr
	case info != nil && info.State == unix.BPF_TCP_CLOSE:
		return 0, errors.New("the peer reset the connection")
	case err != nil: // Some sandboxes cannot tell.
		queued = 0
	}
	return int64(queued), nil
}
