package policy

import "time"

// What skipping a patch of roots saves and costs, in nanoseconds.
const (
	readingARoot, findingAStack = 0.5, 15
	checkingAPage               = 11
	askingTheAgent              = 20_000
)

const (
	// A patch that stays quiet for so many cycles has repaid the shoot-down that protected it.
	repaid = 32
	// longestRest is the most cycles that a patch goes without being considered.
	longestRest = 127
)

// Roots counts those of one mark.
type Roots struct {
	Read     uint64
	Settling uint64 // those of them that later marks are likely to skip
	Skipped  uint64 // as only a minor cycle can
}

func (r Roots) restless() uint64 { return r.Read - r.Settling }

// Reading is an amount of that.
type Reading struct{ Stacks, Roots int }

// Add adds some more.
func (r *Reading) Add(more Reading) { r.Stacks, r.Roots = r.Stacks+more.Stacks, r.Roots+more.Roots }

func (r Reading) time() time.Duration {
	return time.Duration(findingAStack*float64(r.Stacks) + readingARoot*float64(r.Roots))
}

// WorthTracking reports whether this much in every cycle is enough for the agent to be asked about.
func (r Reading) WorthTracking() bool { return r.time() > 2*askingTheAgent }

// WorthProtecting reports whether the kernel can check a patch's small pages clearly sooner.
func (r Reading) WorthProtecting(pages uint64) bool {
	return time.Duration(pages*checkingAPage*5/4) < r.time()
}

// Protections is an account of the time that may go on protecting patches. A program that writes to its roots at random gains
// nothing from that, so it is a small share of what cycles spend on reading, and a larger one of what they save.
type Protections struct{ used time.Duration }

// Budget takes what the last mark read and skipped, and what it spent. A shoot-down costs the mutators as much again.
func (p *Protections) Budget(read, skipped Reading, spent time.Duration) time.Duration {
	most := read.time() + skipped.time()
	p.used = min(max(p.used+2*spent-read.time()/64-skipped.time()/8, 0), 4*most)
	return max(most-p.used, 0) / 2
}

// Rest is how long a patch is left alone. The zero value is ready to be tried.
type Rest struct{ left, last, quiet, awake uint8 }

// Over takes a cycle in which the patch was read, and reports whether it should be considered.
func (r *Rest) Over() bool {
	if r.left == 0 {
		return true
	}
	r.left--
	return false
}

// Skipped takes a cycle in which the patch was quiet.
func (r *Rest) Skipped() { r.quiet = min(r.quiet+1, repaid) }

// Written follows a write to a protected patch. One that never repays its protection is tried ever more seldom.
func (r *Rest) Written() {
	if r.quiet == repaid {
		*r = Rest{}
		return
	}
	r.last, r.quiet = min(2*r.last+1, longestRest), 0
	r.left = r.last
}

// Awake follows a look that found something young, or a stack in use. Many such looks would add to the reading.
func (r *Rest) Awake() { r.left, r.awake = r.awake/2, min(r.awake+1, 16) }

// Sparse follows a look that found the patch not worth protecting.
func (r *Rest) Sparse() { r.left = longestRest }
