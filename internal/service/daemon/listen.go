package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/coreos/go-systemd/v22/activation"
	"golang.org/x/sys/unix"
)

// Listen returns the socket that systemd passed, or else makes one. It also reports whether a daemon
// may have listened there before.
func Listen(path string) (listener *net.UnixListener, successor bool, err error) {
	passed, err := activation.Listeners()
	if err != nil {
		return nil, false, err
	}
	if len(passed) > 0 {
		listener, ok := passed[0].(*net.UnixListener)
		if !ok {
			return nil, false, errors.New("the socket that systemd passed is not a Unix stream socket")
		}
		return listener, true, nil
	}
	if most := len(unix.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return nil, false, fmt.Errorf("the socket's path is longer than %d bytes: %s", most, path)
	}
	if successor, err = lock(path); err != nil {
		return nil, false, err
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, false, fmt.Errorf("%s exists and is not a socket; give another --socket", path)
	}
	if conn, err := net.Dial("unix", path); err == nil {
		return nil, false, errors.Join(fmt.Errorf("something already listens at %s", path), conn.Close())
	}
	_ = os.Remove(path)
	// Peers are known by their credentials, so root's socket is open to all. It gets its mode as it is made.
	mask := 0o177
	if os.Geteuid() == 0 {
		mask = 0o111
	}
	defer unix.Umask(unix.Umask(mask))
	listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	return listener, successor, err
}

// lock takes PATH.lock until this process ends, and reports whether the file was there. It is empty.
func lock(path string) (existed bool, err error) {
	folder := filepath.Dir(path)
	if err = os.MkdirAll(folder, 0o755); err != nil {
		return false, err
	}
	if info, err := os.Stat(folder); err == nil && os.Geteuid() != 0 {
		if owner := int(info.Sys().(*syscall.Stat_t).Uid); owner != 0 && owner != os.Geteuid() {
			return false, fmt.Errorf("%s belongs to another user; give another --socket", folder)
		}
	}
	_, err = os.Lstat(path + ".lock")
	existed = err == nil
	fd, err := unix.Open(path+".lock", unix.O_CREAT|unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return false, fmt.Errorf("%s.lock: %w", path, err)
	}
	if unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) != nil {
		return false, fmt.Errorf("another gcd daemon already serves %s", path)
	}
	return existed, nil
}
