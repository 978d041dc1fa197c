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
//
// Workers outlive an upgrade, so a daemon takes Adopt in any earlier version too, and a Note keeps its meaning.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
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
	Adopt   = 5 // a Heap in JSON, from its worker, with the client's connection and the worker's standard error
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
	return SendAs(native.Protocol, conn, kind, body, files...)
}

// SendAs is Send in another version of the protocol.
func SendAs(version uint16, conn *net.UnixConn, kind int, body []byte, files ...int) error {
	message, _ := binary.Append(nil, binary.LittleEndian, header{[4]byte([]byte(magic)), version, uint16(kind), uint32(len(body))})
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

// Message is a request or a reply.
type Message struct {
	Version uint16
	Kind    int
	Body    []byte
}

// Receive reads a reply.
func Receive(r io.Reader, mostBytes uint32) (kind int, body []byte, err error) {
	m, err := receive(r, mostBytes, func(h header) bool { return h.Version == native.Protocol })
	return m.Kind, m.Body, err
}

// ReceiveRequest reads a request.
func ReceiveRequest(r io.Reader) (Message, error) {
	return receive(r, MostRequestBytes, func(h header) bool {
		return h.Version == native.Protocol || h.Version < native.Protocol && h.Kind == Adopt
	})
}

func receive(r io.Reader, mostBytes uint32, understood func(header) bool) (m Message, err error) {
	var h header
	if _, err = io.ReadFull(r, h.Magic[:]); err == nil && string(h.Magic[:]) != magic {
		return m, native.Errorf(native.CodeBadArgument, "that is not a message of gcd's protocol")
	}
	if err == nil {
		err = binary.Read(io.MultiReader(strings.NewReader(magic), r), binary.LittleEndian, &h)
	}
	switch {
	case err != nil:
	case !understood(h):
		return m, native.Errorf(native.CodeMismatch, "the other side speaks protocol version %d, and this gcd version %d; "+
			"install both from one release, and restart the daemon", h.Version, native.Protocol)
	case h.Length > mostBytes:
		return m, native.Errorf(native.CodeLimit, "a message of %d bytes is over the limit of %d", h.Length, mostBytes)
	default:
		m = Message{h.Version, int(h.Kind), make([]byte, h.Length)}
		_, err = io.ReadFull(r, m.Body)
	}
	if err != nil {
		return Message{}, fmt.Errorf("no whole message arrived: %w", err)
	}
	return m, nil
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
