package wire

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

const systemSocket = "/run/gcd/gcd.sock"

// OwnSocket is where a daemon of this user listens unless it is told otherwise.
func OwnSocket() string {
	switch runtime := os.Getenv("XDG_RUNTIME_DIR"); {
	case os.Geteuid() == 0:
		return systemSocket
	case runtime != "":
		return filepath.Join(runtime, "gcd", "gcd.sock")
	default:
		return "/tmp/gcd-" + strconv.Itoa(os.Geteuid()) + "/gcd.sock"
	}
}

// DialDefault connects as a client does: to its user's own daemon if that is alive, or else to the system's.
func DialDefault() (*net.UnixConn, error) {
	own := OwnSocket()
	conn, err := Dial(own)
	if err == nil || own == systemSocket {
		return conn, err
	}
	if conn, err = Dial(systemSocket); err != nil {
		return nil, fmt.Errorf("you have no daemon at %s, and %w", own, err)
	}
	return conn, nil
}

// Peer returns the credentials of the process at the other end.
func Peer(conn *net.UnixConn) (peer *unix.Ucred, err error) {
	err = WithDescriptor(conn, func(fd int) (err error) {
		peer, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		return err
	})
	return peer, err
}

// WithDescriptor lends a connection's descriptor.
func WithDescriptor(conn *net.UnixConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	err = raw.Control(func(fd uintptr) { inner = use(int(fd)) })
	return errors.Join(err, inner)
}

// Conn takes over a descriptor that should be a Unix socket.
func Conn(fd int) (*net.UnixConn, error) {
	file := os.NewFile(uintptr(fd), "socket")
	defer func() { _ = file.Close() }()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	if conn, ok := conn.(*net.UnixConn); ok {
		return conn, nil
	}
	return nil, errors.Join(errors.New("not a Unix socket"), conn.Close())
}

// Dial connects to a daemon that is root's or this user's.
func Dial(path string) (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, fmt.Errorf("no gcd daemon answers at %s (%w); start one with `gcd serve`, or give --socket", path, errors.Unwrap(err))
	}
	if peer, err := Peer(conn); err != nil || peer.Uid != 0 && int(peer.Uid) != os.Geteuid() && os.Geteuid() != 0 {
		return nil, errors.Join(fmt.Errorf("the daemon at %s is neither root's nor this user's", path), conn.Close())
	}
	return conn, nil
}

// AwaitHangUp returns when the other side closes a connection that should carry nothing more, or
// breaks that rule. It reads nothing, because two processes may be waiting.
func AwaitHangUp(conn *net.UnixConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Read(func(fd uintptr) bool {
			_, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
			return !errors.Is(err, unix.EAGAIN)
		})
	}
}
