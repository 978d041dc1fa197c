package policy

// What skipping a patch of roots saves and costs, in nanoseconds.
const (
	readingARoot, findingAStack = 0.5, 20
	checkingAPage               = 9
	askingTheAgent              = 20_000
	protecting                  = 4000 // a shoot-down, and the fault that follows
)

const (
	// A patch that stays quiet for so many cycles has repaid its protection.
	repaid = 8
	// longestRest is the most cycles that a patch goes without being considered.
	longestRest = 63
)

// Roots counts those of one mark.
type Roots struct {
	Read     uint64
	Settling uint64 // those of them that later marks are likely to skip
	Skipped  uint64 // as only a minor cycle can
}

func (r Roots) restless() uint64 { return r.Read - r.Settling }

func reading(stacks, roots int) float64 {
	return findingAStack*float64(stacks) + readingARoot*float64(roots)
}

// WorthTracking reports whether a heap has enough roots for the agent to be asked about them in every cycle.
func WorthTracking(stacks, roots int) bool { return reading(stacks, roots) > 2*askingTheAgent }

// WorthProtecting reports whether the kernel can check a patch's small pages much sooner than its roots can be read.
func WorthProtecting(stacks, roots int, pages uint64) bool {
	// Stacks that lie pages apart each miss the TLB too.
	return 2*checkingAPage*float64(pages) < reading(stacks, roots)+2*findingAStack*float64(min(uint64(stacks), pages))
}

// Protections returns how many a cycle may make, if the last one read so much. They take an eighth of that time.
func Protections(stacks, roots int) uint64 { return 2 + uint64(reading(stacks, roots)/8/protecting) }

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
func (r *Rest) Awake() { r.left, r.awake = r.awake/2, min(r.awake+1, repaid) }

// Sparse follows a look that found the patch not worth protecting.
func (r *Rest) Sparse() { r.left = longestRest }
