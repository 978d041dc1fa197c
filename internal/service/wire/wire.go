// Package wire is what crosses the daemon's socket.
//
// A connection starts with one request, and gets one reply. Each is a header of 12 bytes and a body:
//
//	"gcd\n"  version (16 bits)  kind (16 bits)  the body's length (32 bits), all little-endian
//
// The header stays the same in every version, so that both sides can name a mismatch. A reply's kind
// is a gcd_error, and unless that is GCD_OK its body is the message. The reply to Open carries three
// descriptors: the heap, its control file, and a pipe that hangs up when the worker ends. After that
// the connection carries nothing, and its end frees the heap. After Adopt it is a Link.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/native"
)

// The kinds of request, and their bodies.
const (
	Open    = 1 // "BARRIER NO_HUGE_PAGES RLIMIT_AS USED", a name, options and GCD_OPTIONS, with zero bytes between
	List    = 2 // none
	Collect = 3 // a heap's ID
	Census  = 4 // a heap's ID
	Adopt   = 5 // a Heap in JSON, from its worker, with the client's connection
)

// Limits on bodies and names.
const (
	MostRequestBytes = 4096
	MostReplyBytes   = 8 << 20
	mostNameRunes    = 64
)

const magic = "gcd\n"

type header struct {
	Magic         [4]byte
	Version, Kind uint16
	Length        uint32
}

// Send writes a request or a reply, with any descriptors.
func Send(conn *net.UnixConn, kind int, body []byte, files ...int) error {
	message, _ := binary.Append(nil, binary.LittleEndian, header{[4]byte([]byte(magic)), native.Protocol, uint16(kind), uint32(len(body))})
	message = append(message, body...)
	var rights []byte
	if len(files) > 0 {
		rights = unix.UnixRights(files...)
	}
	sent, _, err := conn.WriteMsgUnix(message, rights, nil)
	if err == nil && sent < len(message) {
		_, err = conn.Write(message[sent:])
	}
	return err
}

// Refuse replies with an error.
func Refuse(conn *net.UnixConn, err error) error {
	return Send(conn, native.CodeOf(err), []byte(err.Error()))
}

// Receive reads a request or a reply.
func Receive(r io.Reader, mostBytes uint32) (kind int, body []byte, err error) {
	var h header
	if _, err = io.ReadFull(r, h.Magic[:]); err == nil && string(h.Magic[:]) != magic {
		return 0, nil, native.Errorf(native.CodeBadArgument, "that is not a message of gcd's protocol")
	}
	if err == nil {
		err = binary.Read(io.MultiReader(strings.NewReader(magic), r), binary.LittleEndian, &h)
	}
	switch {
	case err != nil:
	case h.Version != native.Protocol:
		return 0, nil, native.Errorf(native.CodeMismatch, "the other side speaks protocol version %d, and this gcd version %d; "+
			"install both from one release, and restart the daemon", h.Version, native.Protocol)
	case h.Length > mostBytes:
		return 0, nil, native.Errorf(native.CodeLimit, "a message of %d bytes is over the limit of %d", h.Length, mostBytes)
	default:
		body = make([]byte, h.Length)
		_, err = io.ReadFull(r, body)
	}
	if err != nil {
		return 0, nil, fmt.Errorf("no whole message arrived: %w", err)
	}
	return int(h.Kind), body, nil
}

// Opening is the body of an Open request.
type Opening struct {
	StoreBarrier               int
	NoHugePages                bool
	AddressLimit, AddressUsed  uint64
	Name, Options, Environment string
}

// ParseOpening reads the body of an Open request.
func ParseOpening(body []byte) (o Opening, err error) {
	parts := bytes.Split(body, []byte{0})
	if len(parts) != 4 {
		err = errors.New("it needs four parts")
	} else {
		_, err = fmt.Sscanf(string(parts[0]), "%d %t %d %d", &o.StoreBarrier, &o.NoHugePages, &o.AddressLimit, &o.AddressUsed)
		o.Name, o.Options, o.Environment = string(parts[1]), string(parts[2]), string(parts[3])
	}
	if err != nil {
		return Opening{}, native.Errorf(native.CodeBadArgument, "a malformed request to open a heap: %v", err)
	}
	return o, nil
}

// Plain makes text from a client safe for a log, a label or a terminal, and cuts it to a length.
func Plain(text string, mostRunes int) string {
	runes := []rune(text)
	runes = runes[:min(len(runes), mostRunes)]
	for i, r := range runes {
		if !unicode.IsPrint(r) || r == unicode.ReplacementChar {
			runes[i] = '?'
		}
	}
	return string(runes)
}

// PlainName is Plain for the name of a heap or a layout.
func PlainName(name string) string { return Plain(name, mostNameRunes) }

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

// DefaultSocket is where a client looks: at its user's own daemon if there is one, or the system's.
func DefaultSocket() string {
	if _, err := os.Stat(OwnSocket()); err == nil {
		return OwnSocket()
	}
	return systemSocket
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
