package policy

import "time"

// This file decides what each CPU does while mutators are being held back.

// Workers returns how many threads should collect while mutators are being held back: the idle CPUs, and
// as many as the held mutators leave unused on average. More would keep a mutator from its CPU when its
// wait ends.
func Workers(cpus, mutators int, waited, elapsed time.Duration) int {
	unused := min(int(waited/max(elapsed, time.Millisecond)), max(mutators-1, 0)) // one of them may always run
	return max(min(cpus-mutators+unused, cpus), 1)
}

// Shares returns how many parts of a mark to offer to mutators that are being held back: two for each that
// could work beside the driver, so that one is ready while the driver refills the other.
func Shares(cpus, mutators int) int { return 2 * min(mutators, cpus-1) }

// Spins returns how many waits mutators may spend on their CPUs before the driver looks again: none if any
// thread would then lack a CPU, and otherwise a few milliseconds' worth, in case the driver has lost its own.
func Spins(cpus, mutators, workers int) int {
	const each = 64
	if mutators+workers > cpus {
		return 0
	}
	return each * mutators
}

// Commits follows how long the kernel takes to supply a page, and how long the driver lacks a CPU meanwhile.
type Commits struct{ usual, lost time.Duration }

// Took notes one, and the CPU time that it took. A very long one says little about the next.
func (c *Commits) Took(wall, cpu time.Duration) {
	c.usual = follow(c.usual, min(cpu, 8*time.Millisecond))
	c.lost += (max(wall-cpu, 0) - c.lost) / 8
}

// Usual returns how long the next is likely to take.
func (c *Commits) Usual() time.Duration { return c.usual }

// Pace returns that time if mutators should be slowed to the driver's commits, and otherwise 0. It is for one
// mutator, beside a driver that has a CPU to itself. Several would lose far more, and commit side by side.
func (c *Commits) Pace(cpus, mutators int) time.Duration {
	if mutators > 1 || cpus < 2 || c.lost > c.usual/4 {
		return 0
	}
	return c.usual
}
