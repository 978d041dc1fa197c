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
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// Sockets are where a daemon listens.
//
// Workers look for a daemon at a second socket, which lives only as long as one does. Were they to knock at a
// socket that systemd holds, they would start the daemon that an operator has just stopped.
type Sockets struct {
	public    *net.UnixListener
	workers   *net.UnixListener // the same if there can be no second one
	successor bool              // a daemon may have listened there before
}

// Path is where clients connect.
func (s Sockets) Path() string { return s.public.Addr().String() }

// Close stops listening.
func (s Sockets) Close() { _, _ = s.public.Close(), s.workers.Close() }

// Listen takes the socket that systemd passed, or else makes one.
func Listen(path string, log *zap.Logger) (s Sockets, err error) {
	passed, err := activation.Listeners()
	if err != nil {
		return s, err
	}
	if len(passed) > 0 {
		if s.public, s.successor = passed[0].(*net.UnixListener); !s.successor {
			return s, errors.New("the socket that systemd passed is not a Unix stream socket")
		}
	} else if s.successor, err = lock(path); err == nil {
		s.public, err = listenAt(path)
	}
	if err != nil {
		return s, err
	}
	if s.workers, err = listenAt(s.Path() + ".workers"); err != nil {
		log.Warn("workers will look for the next daemon at the clients' socket", zap.Error(err))
		s.workers = s.public
	} else {
		s.workers.SetUnlinkOnClose(false) // under a held socket, the next daemon may have made its own already
	}
	return s, nil
}

func listenAt(path string) (*net.UnixListener, error) {
	if most := len(unix.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return nil, fmt.Errorf("the socket's path is longer than %d bytes: %s", most, path)
	}
	if !filepath.IsAbs(path) {
		return nil, fmt.Errorf("any user could take the name %s", path)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, fmt.Errorf("%s exists and is not a socket; give another --socket", path)
	}
	if conn, err := net.Dial("unix", path); err == nil {
		return nil, errors.Join(fmt.Errorf("something already listens at %s", path), conn.Close())
	}
	_ = os.Remove(path)
	defer unix.Umask(unix.Umask(maskFor(0o111)))
	return net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
}

// maskFor gives a file its mode as it is made, whatever the umask was. Peers are known by their credentials,
// so root's sockets and their folders are open to all. Another user's are private.
func maskFor(root int) int {
	if os.Geteuid() == 0 {
		return root
	}
	return root | 0o077
}

// lock takes PATH.lock until this process ends, and reports whether the file was there. It is empty.
func lock(path string) (existed bool, err error) {
	folder := filepath.Dir(path)
	defer unix.Umask(unix.Umask(maskFor(0o022)))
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
