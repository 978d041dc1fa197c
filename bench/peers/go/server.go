package main

import (
	"bytes"
	"log"
)

const (
	fields, leastField, doublings, uploadEvery, uploadFactor = 8, 8, 6, 64, 128
	inputBytes, busyShare, quietEvery                        = 64 << 10, 16, 4
)

type session struct {
	name, reply []byte
	id          uint64
}

// server is ../../server.c.
type server struct {
	*worker
	sessions []*session
	input    []byte
	done     uint64
}

func newServer(w *worker) workload {
	s := &server{worker: w, sessions: make([]*session, w.part), input: make([]byte, inputBytes)}
	for i := range s.input {
		s.input[i] = byte(i)
	}
	for place := range w.part {
		s.serve(place)
	}
	return s
}

func (s *server) fieldLength(last bool) uint64 {
	length := leastField + s.randomBelow(leastField)
	length <<= s.randomBelow(doublings)
	if last && s.randomBelow(uploadEvery) == 0 {
		return length * uploadFactor
	}
	return length
}

func (s *server) serve(place uint64) {
	var held [fields][]byte
	var total uint64
	for i := range held {
		length := s.fieldLength(i == fields-1)
		held[i] = bytes.Clone(s.input[(s.done+total)%256:][:length])
		total += length
	}
	s.sessions[place] = &session{name: held[0], reply: bytes.Join(held[:], nil), id: s.done}
	s.done++
}

func (s *server) read(one *session) {
	length := uint64(len(one.reply))
	if one.name[0] != byte(one.id) || one.reply[length-1] != byte(one.id+length-1) {
		log.Fatal("a session has the wrong strings")
	}
	s.checksum += one.id + length
}

func (s *server) run(count uint64) {
	for i := range s.share(count) {
		among := s.part / busyShare
		if (i+1)%quietEvery == 0 {
			among = s.part
		}
		place := s.randomBelow(among)
		s.read(s.sessions[place])
		s.serve(place)
		if (i+1)%lapRequests == 0 {
			s.lap()
		}
	}
	s.operations += s.share(count)
}

func (s *server) check() {
	for _, one := range s.sessions {
		s.read(one)
	}
}
