package main

import "log"

const payloadDepth, leafWords, keyEnd = 5, 10, 1 << 32

type splayNode struct {
	left, right *splayNode
	payload     *payload
	key         uint64
}

type payload struct {
	left, right *payload
	words       *[leafWords]uint64
}

// splayTree is ../../splay.c.
type splayTree struct {
	*worker
	top *splayNode
}

func newSplay(w *worker) workload {
	s := &splayTree{worker: w}
	for range w.part {
		s.insert()
	}
	return s
}

func newPayload(depth int, key uint64) *payload {
	if depth == 0 {
		words := new([leafWords]uint64)
		for i := range words {
			words[i] = key + uint64(i)
		}
		return &payload{words: words}
	}
	left, right := newPayload(depth-1, key), newPayload(depth-1, key)
	return &payload{left: left, right: right}
}

func (s *splayTree) checkPayload(n *splayNode) {
	p := n.payload
	for bit := range payloadDepth {
		if n.key>>bit&1 != 0 {
			p = p.right
		} else {
			p = p.left
		}
	}
	if p.words[0] != n.key || p.words[leafWords-1] != n.key+leafWords-1 {
		log.Fatal("a node has the wrong payload")
	}
	s.checksum += n.key
}

func splay(top *splayNode, key uint64) *splayNode {
	var lesser, lesserEnd, greater, greaterEnd *splayNode
	for key != top.key {
		if key < top.key {
			if next := top.left; next != nil && key < next.key {
				top.left, next.right = next.right, top
				top = next
			}
			if top.left == nil {
				break
			}
			if greaterEnd != nil {
				greaterEnd.left = top
			} else {
				greater = top
			}
			greaterEnd, top = top, top.left
		} else {
			if next := top.right; next != nil && key > next.key {
				top.right, next.left = next.left, top
				top = next
			}
			if top.right == nil {
				break
			}
			if lesserEnd != nil {
				lesserEnd.right = top
			} else {
				lesser = top
			}
			lesserEnd, top = top, top.right
		}
	}
	if lesserEnd != nil {
		lesserEnd.right, top.left = top.left, lesser
	}
	if greaterEnd != nil {
		greaterEnd.left, top.right = top.right, greater
	}
	return top
}

func (s *splayTree) newKey() uint64 {
	for {
		key := s.randomBelow(keyEnd)
		if s.top == nil {
			return key
		}
		if s.top = splay(s.top, key); s.top.key != key {
			return key
		}
	}
}

func (s *splayTree) insert() {
	key := s.newKey()
	n := &splayNode{payload: newPayload(payloadDepth, key), key: key}
	if top := s.top; top != nil && top.key < key {
		n.left, n.right, top.right = top, top.right, nil
	} else if top != nil {
		n.right, n.left, top.left = top, top.left, nil
	}
	s.top = n
}

func (s *splayTree) removePrevious() {
	gone := s.top
	if s.top.left != nil {
		gone = splay(s.top.left, s.top.key)
		s.top.left, gone.left = gone.left, nil
	} else {
		s.top, gone.right = gone.right, nil
	}
	s.checkPayload(gone)
}

func (s *splayTree) run(count uint64) {
	for range s.share(count) {
		s.awaitTurn()
		s.insert()
		s.removePrevious()
		s.lap()
	}
	s.operations += s.share(count)
}

func (s *splayTree) countNodes(n *splayNode, least, end uint64) uint64 {
	if n == nil {
		return 0
	}
	if n.key < least || n.key >= end {
		log.Fatal("the tree is out of order")
	}
	s.checkPayload(n)
	return 1 + s.countNodes(n.left, least, n.key) + s.countNodes(n.right, n.key+1, end)
}

func (s *splayTree) check() {
	if s.countNodes(s.top, 0, keyEnd) != s.part {
		log.Fatal("the tree has the wrong number of nodes")
	}
}
