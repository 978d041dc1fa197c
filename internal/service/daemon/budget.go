package daemon

import (
	"sync"
	"time"

	"go.uber.org/zap"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
)

// The budget is the sum of the heaps' limits. A limit is a guaranteed share and a loan from what is
// left, the reserve. Loans are made freely while the reserve lasts, and called in when it does not.
const (
	idleAfter      = time.Second
	shrinkPatience = 2 * time.Second
	reclaimRounds  = 4
	// calmAfter is how long memory that was called in is kept for those in need.
	calmAfter = 500 * time.Millisecond
)

// granted returns the limits of all heaps, and of one user's. The lock is held.
func (d *Daemon) granted(uid uint32) (all, users uint64) {
	for h := range d.heaps {
		all += h.Limit
		if h.UID == uid {
			users += h.Limit
		}
	}
	return all, users
}

// available returns what a user may still be granted. The lock is held.
func (d *Daemon) available(uid uint32) uint64 {
	all, users := d.granted(uid)
	return min(d.Budget-min(all, d.Budget), d.UserLimit-min(users, d.UserLimit)) &^ (native.PageBytes - 1)
}

// register adds a heap with no memory yet, within the limits on their number. The lock is held.
func (d *Daemon) register(h *heap) error {
	users := 0
	for other := range d.heaps {
		if other.UID == h.UID {
			users++
		}
	}
	if len(d.heaps) >= d.MaxHeaps || users >= d.UserHeaps {
		return native.Errorf(native.CodeLimit, "the daemon serves at most %d heaps, and %d for one user; "+
			"close some, or raise --max-heaps or --user-heaps of gcd serve", d.MaxHeaps, d.UserHeaps)
	}
	d.heaps[h] = true
	return nil
}

func (d *Daemon) admit(h *heap) error {
	time.Sleep(time.Until(d.settledAt))
	d.mutex.Lock()
	err := d.register(h)
	d.mutex.Unlock()
	if err == nil && d.lend(h, h.Share, h.Share) < h.Share {
		d.remove(h)
		err = native.Errorf(native.CodeOutOfMemory, "the daemon cannot guarantee another heap its %d MiB within the budget of "+
			"%d MiB and a user's limit of %d MiB; see gcd ps, and raise --budget or --user-limit of gcd serve",
			h.Share>>20, d.Budget>>20, d.UserLimit>>20)
	}
	return err
}

func (d *Daemon) readmit(h *heap) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for other := range d.heaps {
		if other.ID == h.ID { // its link broke while this daemon ran
			delete(d.heaps, other)
			_ = other.client.Close()
		}
	}
	_, users := d.granted(h.UID)
	h.Limit = min(h.Limit, d.UserLimit-min(users, d.UserLimit))
	h.Share, h.Max = min(h.Share, h.Limit), min(h.Max, d.UserLimit)
	return d.register(h)
}

func (d *Daemon) remove(h *heap) (present bool) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	present = d.heaps[h]
	delete(d.heaps, h)
	return present
}

func (d *Daemon) takeBack(h *heap, limit uint64) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	h.Limit = min(max(limit, h.Share), h.Limit)
}

// lend raises a heap's limit towards want, and returns it. If that leaves it short of need, it calls
// in loans and waits. If it only leaves it short of want, it calls in idle heaps' loans for next time.
func (d *Daemon) lend(h *heap, need, want uint64) uint64 {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	want = min(want, h.Max)
	need = min(need, want)
	h.activeAt = time.Now()
	for round := 0; ; round++ {
		scarce := d.needy > 0 || time.Since(d.relievedAt) < calmAfter
		goal := want
		if scarce {
			goal = min(need+need/8, want) &^ (native.PageBytes - 1)
		}
		if limit := min(goal, h.Limit+d.available(h.UID)); limit >= need && time.Now().After(d.settledAt) {
			h.Limit, h.shrunk = max(h.Limit, limit), h.shrunk && limit <= h.Limit
		}
		if h.Limit >= need || round == reclaimRounds {
			break
		}
		d.awaitRelief(h, need, round > 0)
	}
	if h.Limit < want && time.Now().After(d.settledAt) {
		go shrink(d.debtors(h, false))
	}
	return h.Limit
}

// awaitRelief lets go of the lock while other heaps compact, until there is enough for h.
func (d *Daemon) awaitRelief(h *heap, need uint64, evenBusy bool) {
	debtors := d.debtors(h, evenBusy)
	d.log.Info("pressure", zap.Int("pid", h.PID), zap.Uint64("need_bytes", need), zap.Int("heaps_asked", len(debtors)))
	d.needy++
	h.needy = true
	done := make(chan struct{})
	go func() {
		shrink(debtors)
		time.Sleep(max(time.Until(d.settledAt), 20*time.Millisecond))
		close(done)
	}()
	for waiting := true; waiting && (h.Limit+d.available(h.UID) < need || time.Now().Before(d.settledAt)); {
		d.mutex.Unlock()
		select {
		case <-done:
			waiting = false
		case <-time.After(5 * time.Millisecond):
		}
		d.mutex.Lock()
	}
	d.needy--
	h.needy, d.relievedAt = false, time.Now()
}

// debtors returns the heaps whose loans would help h. The lock is held. One user's own limit is no
// reason to disturb another user's heaps.
func (d *Daemon) debtors(h *heap, evenBusy bool) (debtors []*heap) {
	all, users := d.granted(h.UID)
	ownOnly := d.UserLimit-min(users, d.UserLimit) < d.Budget-min(all, d.Budget)
	for other := range d.heaps {
		idle := time.Since(other.activeAt) > idleAfter && !other.shrunk
		if other != h && other.link != nil && !other.needy && other.Limit > other.Share && (idle || evenBusy) &&
			(!ownOnly || other.UID == h.UID) {
			other.shrunk = true
			debtors = append(debtors, other)
		}
	}
	return debtors
}

func shrink(heaps []*heap) {
	var all sync.WaitGroup
	for _, h := range heaps {
		all.Go(func() {
			if h.shrinking.TryLock() {
				_, _ = h.link.Ask(wire.Note{About: wire.AboutShrink}, shrinkPatience)
			} else { // wait for the request that is under way
				h.shrinking.Lock()
			}
			h.shrinking.Unlock()
		})
	}
	all.Wait()
}
