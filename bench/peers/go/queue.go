package main

import "log"

const payloadWords, lapQueued = 8, 256

type queued struct {
	next    *queued
	payload *[payloadWords]uint64
}

// queue is ../../queue.c.
type queue struct {
	*worker
	front, back *queued
	done        uint64
}

func newQueue(w *worker) workload {
	q := &queue{worker: w}
	for range w.part {
		q.add()
	}
	return q
}

func (q *queue) add() {
	cell := &queued{}
	if q.back != nil {
		q.back.next = cell
	} else {
		q.front = cell
	}
	q.back = cell
	payload, id := new([payloadWords]uint64), q.done
	for i := range payload {
		payload[i] = id + uint64(i)
	}
	cell.payload = payload
	q.done++
}

func (q *queue) take(id uint64) {
	if payload := q.front.payload; payload[0] != id || payload[payloadWords-1] != id+payloadWords-1 {
		log.Fatal("a cell left the queue out of turn")
	}
	q.checksum += id
	q.front = q.front.next
}

func (q *queue) run(count uint64) {
	for i := range q.share(count) {
		q.add()
		q.take(q.done - q.part - 1)
		if (i+1)%lapQueued == 0 {
			q.lap()
		}
	}
	q.operations += q.share(count)
}

func (q *queue) check() {
	for id := q.done - q.part; id < q.done; id++ {
		q.take(id)
	}
	if q.front != nil {
		log.Fatal("the queue has too many cells")
	}
}
