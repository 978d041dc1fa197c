package mmu

import "sync/atomic"

// AskForTracking hands the tables of patches to the host's agent; see native/writes.c.
func (m *Memory) AskForTracking() {
	if atomic.LoadUint32(&m.Control.Tracking.Refused) == 0 { // as it is where there is none
		atomic.StoreUint32(&m.Control.Tracking.Asked, 1)
		Signal(&m.Control.AgentBell)
	}
}

// AwaitTracking returns when the agent has handed them back, or the heap is closing.
func (m *Memory) AwaitTracking() {
	for {
		count := Count(&m.Control.AgentDone)
		if atomic.LoadUint32(&m.Control.Tracking.Asked) == 0 || m.Closing() {
			return
		}
		Await(&m.Control.AgentDone, count, Forever)
	}
}
