package mmu

import (
	"sync"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/native"
)

// fewHeaps is how many a process can have open before they begin to save on threads and page tables.
const fewHeaps = 8

var mappedHeaps atomic.Int32

// Crowded reports whether this process collects many heaps.
func Crowded() bool { return mappedHeaps.Load() > fewHeaps }

// A dozer waits for an event with no thread of its own. One thread watches for them all, and whoever signals
// a dozer's event also signals that thread's.
type dozer struct {
	count uint32
	wake  chan struct{}
}

var dormitory struct {
	sync.Mutex
	dozers map[*native.Event]dozer
}

// Doze is Await for an event that only this process signals, and only the caller dozes on. It wakes later, but
// holds no thread meanwhile.
func Doze(event *native.Event, count uint32, timeout time.Duration) {
	d := dozer{count, make(chan struct{}, 1)}
	dormitory.Lock()
	if dormitory.dozers == nil {
		dormitory.dozers = map[*native.Event]dozer{}
		go watchDozers()
	}
	dormitory.dozers[event] = d
	dormitory.Unlock()

	// This and the load pair with Signal, which does the reverse.
	atomic.OrUint32(&event.Sleepers, native.Dozing)
	if Count(event) == count {
		select {
		case <-d.wake:
		case <-time.After(timeout):
		}
	}
	atomic.AndUint32(&event.Sleepers, ^uint32(native.Dozing))

	dormitory.Lock()
	delete(dormitory.dozers, event)
	dormitory.Unlock()
}

func watchDozers() {
	for bell := native.Dormitory(); ; {
		rung := Count(bell)
		dormitory.Lock()
		for event, d := range dormitory.dozers {
			if Count(event) != d.count && len(d.wake) == 0 {
				d.wake <- struct{}{}
			}
		}
		dormitory.Unlock()
		Await(bell, rung, Forever)
	}
}
