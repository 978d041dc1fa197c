package daemon

import (
	"errors"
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
	// idleFirst is how long busy heaps are spared. A heap may seem idle because its client is stopped.
	idleFirst = 100 * time.Millisecond
	// calmAfter is how long memory that was called in is kept for those in need.
	calmAfter = 500 * time.Millisecond
)

// unspent returns what is left of the budget, and of one user's limit. The lock is held.
//
// A worker states its own limit, and anyone can claim to be a worker. So what a user holds beyond their
// limit is shown, and is called in, but takes nothing from other users.
func (d *Daemon) unspent(uid uint32) (ofBudget, ofUser uint64) {
	byUser := map[uint32]uint64{}
	for h := range d.heaps {
		byUser[h.UID] = min(byUser[h.UID]+h.Limit, d.UserLimit)
	}
	ofBudget = d.Budget
	for _, granted := range byUser {
		ofBudget -= min(granted, ofBudget)
	}
	return ofBudget, d.UserLimit - byUser[uid]
}

// available returns what a user may still be granted. The lock is held.
func (d *Daemon) available(uid uint32) uint64 {
	ofBudget, ofUser := d.unspent(uid)
	return min(ofBudget, ofUser) &^ (native.PageBytes - 1)
}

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

// register adds a heap, within some limits on their number. The lock is held.
func (d *Daemon) register(h *heap, most, usersMost int) error {
	users := 0
	for other := range d.heaps {
		if other.UID == h.UID {
			users++
		}
	}
	if len(d.heaps) >= most || users >= usersMost {
		return native.Errorf(native.CodeLimit, "the daemon serves at most %d heaps, and %d for one user; "+
			"close some, or raise --max-heaps or --user-heaps of gcd serve", most, usersMost)
	}
	d.heaps[h] = true
	return nil
}

// guarantee grants a registered heap its share.
func (d *Daemon) guarantee(h *heap) error {
	if d.lend(h, h.Share, h.Share) < h.Share {
		return native.Errorf(native.CodeOutOfMemory, "the daemon cannot guarantee another heap its %d MiB within the budget of "+
			"%d MiB and a user's limit of %d MiB; see gcd ps, and raise --budget or --user-limit of gcd serve",
			h.Share>>20, d.Budget>>20, d.UserLimit>>20)
	}
	return nil
}

// readmit counts a heap whose memory is in use already, so even past the budget and past lowered limits on
// the number of heaps. Of two requests for one heap, the one that connected later stands.
func (d *Daemon) readmit(h *heap) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for other := range d.heaps {
		if other.inode != h.inode {
			continue
		}
		if other.serial > h.serial {
			return errors.New("its worker has made a later request to adopt this heap")
		}
		other.replaced = true
		delete(d.heaps, other)
		_ = other.client.Close()
	}
	err := d.register(h, max(d.MaxHeaps, DefaultMaxHeaps), max(d.UserHeaps, DefaultUserHeaps))
	if err == nil {
		d.callInExcess(h)
	}
	return err
}

func (d *Daemon) remove(h *heap) (present bool) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	present = d.heaps[h]
	delete(d.heaps, h)
	return present
}

// believe takes a worker's word for its limit. The lock is held.
func (d *Daemon) believe(h *heap, limit uint64) {
	before := h.Limit
	if h.Limit = min(max(limit, h.Share), h.Max); h.Limit > before {
		d.callInExcess(h)
	}
}

// callInExcess follows memory that h took without a loan. If that was too much, all loans that count
// towards the excess are called in. The lock is held.
func (d *Daemon) callInExcess(h *heap) {
	if all, users := d.granted(h.UID); all > d.Budget && d.available(h.UID) == 0 || users > d.UserLimit {
		d.log.Warn("over the budget", zap.Int("heap", h.ID), zap.Uint64("granted_bytes", all), zap.Uint64("budget_bytes", d.Budget),
			zap.Uint64("user_bytes", users), zap.Uint64("user_limit_bytes", d.UserLimit))
		go shrink(append(d.debtors(h, true), h))
	}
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
	for waiting, start := true, time.Now(); waiting && (h.Limit+d.available(h.UID) < need || time.Now().Before(d.settledAt)); {
		d.mutex.Unlock()
		select {
		case <-done:
			waiting = false
		case <-time.After(5 * time.Millisecond):
			waiting = evenBusy || time.Since(start) < idleFirst
		}
		d.mutex.Lock()
	}
	d.needy--
	h.needy, d.relievedAt = false, time.Now()
}

// debtors returns the heaps whose loans would help h. The lock is held. One user's own limit is no
// reason to disturb another user's heaps.
func (d *Daemon) debtors(h *heap, evenBusy bool) (debtors []*heap) {
	ofBudget, ofUser := d.unspent(h.UID)
	ownOnly := ofUser < ofBudget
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
