package module

import (
	"fmt"
	"unicode/utf8"
)

// reader reads the format's primitives from data[at:end].
type reader struct {
	data    []byte
	at, end int
	place   string // for messages
}

func (r *reader) refuse(problem Problem, format string, arguments ...any) {
	Refuse(problem, "%s, in %s, before byte %d", fmt.Sprintf(format, arguments...), r.place, r.at)
}

func (r *reader) require(condition bool, problem Problem, detail string) {
	if !condition {
		r.refuse(problem, "%s", detail)
	}
}

func (r *reader) bytes(count uint32) []byte {
	r.require(int(count) <= r.end-r.at, Malformed, "unexpected end")
	r.at += int(count)
	return r.data[r.at-int(count) : r.at]
}

func (r *reader) byte() byte { return r.bytes(1)[0] }

func (r *reader) peek() byte {
	next := r.byte()
	r.at--
	return next
}

// skips consumes the next byte if it is the given one.
func (r *reader) skips(expected byte) bool {
	if r.peek() != expected {
		return false
	}
	r.at++
	return true
}

func (r *reader) integer(bits uint, signed bool) uint64 {
	var value uint64
	for shift := uint(0); ; shift += 7 {
		next := r.byte()
		value |= uint64(next&0x7f) << shift
		if left := bits - shift; left <= 7 {
			r.require(next < 0x80, Malformed, "integer representation too long")
			if signed {
				left--
			}
			r.require(next>>left == 0 || signed && next>>left == 0x7f>>left, Malformed, "integer too large")
		}
		if next < 0x80 {
			if signed && next&0x40 != 0 {
				value |= ^uint64(0) << (shift + 7)
			}
			return value
		}
	}
}

func (r *reader) u32() uint32 { return uint32(r.integer(32, false)) }

func (r *reader) limit(count, most int, what string) {
	if count > most {
		r.refuse(TooBig, "%d %s, where the most is %d", count, what, most)
	}
}

// count reads the length of a vector, whose entries each take a byte or more.
func (r *reader) count(most int, what string) int {
	count := int(r.u32())
	r.require(count <= r.end-r.at, Malformed, "unexpected end: a length is out of bounds")
	r.limit(count, most, what)
	return count
}

func (r *reader) index(count int, what string) uint32 {
	index := r.u32()
	if int(index) >= count {
		r.refuse(Invalid, "unknown %s %d", what, index)
	}
	return index
}

func (r *reader) name() string {
	text := r.bytes(r.u32())
	r.require(utf8.Valid(text), Malformed, "malformed UTF-8 encoding")
	return string(text)
}

// sized has read consume exactly as many bytes as the next number says.
func (r *reader) sized(read func()) {
	outer, size := r.end, r.count(MaxBytes, "bytes")
	r.end = r.at + size
	read()
	r.require(r.at == r.end, Malformed, "size mismatch")
	r.end = outer
}
