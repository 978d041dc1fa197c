package translate

import "gcd.example/gcd.git/wasm/module"

type op byte

const (
	opKnown    op = iota // a constant, which is in no block
	opPhi                // its arguments are in the order of its block's predecessors
	opPure               // an expression that may be dropped if nothing uses it
	opEffect             // an expression or statement that stays
	opStore              // args[1] goes into the object args[0], at the address in text
	opAllocate           // text has the layout and the tail's size
	opPoll               // at the start of a loop, or before a tail call or a recursive one
	opCall               // text is the callee; the first argument is its object if the call is indirect
	opRuntime            // a call of the runtime that is a safepoint; $f in text is the end of the frame
	exitJump             // to the one successor, which alone among successors may have other predecessors
	exitBranch           // to the first successor if args[0], or else to the second
	exitSwitch           // to the successor that cases has for args[0]
	exitReturn           // with the results
	exitTail             // like opCall
	exitUnwind           // leaves the function with the exception args[0]
	exitTrap             // text is the statement
)

// value is an instruction of the graph, and its result.
type value struct {
	op    op
	kind  module.Kind // 0 without a result
	id    int
	text  string // C, where $0 to $9 stand for the arguments
	args  []*value
	block *block
	place int // the function that it comes from, for messages

	traced bool
	known  constant // of opKnown
	among  *set
	shape  *shape // if it is known exactly

	callee    *effects
	signature *module.Type
	indirect  bool
	caught    bool   // the call's exceptions have a handler in this function
	bulk      bool   // its time grows with an argument
	cases     []int  // of exitSwitch, with the default last
	step      *value // the value that this one adds a constant other than 0 to
	index     *value // of an array that this one checks the bounds of

	same  *value // what a redundant phi is replaced by
	used  bool
	later []*value // stores into this allocation, which are needed only if it is
	lifetime
}

// operand is a value with all that is known of its type at some point.
type operand struct {
	*value
	typ module.Value
}

// block is a basic block. Ids rise along every edge but those back to a loop's header, so the blocks of a
// loop lie between the header and its last predecessor.
type block struct {
	id           int
	phis, values []*value // the last value is the exit
	preds, succs []*block
	edge         int // its place among the predecessors of the block that it jumps to
	loop         bool

	dominator, skip *block // skip is a further dominator, which makes searches logarithmic
	depth           int

	returns bool // a normal return can follow
	doomed  bool // a trap or an exception must follow
	liveIn  []*value
	mark    *value
}

func (b *block) exit() *value { return b.values[len(b.values)-1] }

func (b *block) setDominator(d *block) {
	b.dominator, b.skip, b.depth = d, d, d.depth+1
	if d.depth-d.skip.depth == d.skip.depth-d.skip.skip.depth {
		b.skip = d.skip.skip
	}
}

func (b *block) dominatorAt(depth int) *block {
	for b.depth > depth {
		if b.skip.depth >= depth {
			b = b.skip
		} else {
			b = b.dominator
		}
	}
	return b
}

func (b *block) dominates(other *block) bool { return other.dominatorAt(b.depth) == b }

func commonDominator(blocks []*block) *block {
	a := blocks[0]
	for _, b := range blocks[1:] {
		a, b = a.dominatorAt(b.depth), b.dominatorAt(a.depth)
		for a != b {
			if a.skip != b.skip {
				a, b = a.skip, b.skip
			} else {
				a, b = a.dominator, b.dominator
			}
		}
	}
	return a
}

// everyIteration reports whether a value that passes the test runs on every way round the loop.
func (b *block) everyIteration(work *budget, test func(*value) bool) bool {
	for at := commonDominator(b.preds[1:]); at != b.dominator; at = at.dominator {
		work.spend(len(at.values))
		for _, v := range at.values {
			if test(v) {
				return true
			}
		}
	}
	return false
}

// graph is the body of a function.
type graph struct {
	blocks []*block
	values int
}

// body gives the blocks of a loop, with some that leave it.
func (g *graph) body(header *block) []*block {
	return g.blocks[header.id : header.preds[len(header.preds)-1].id+1]
}

// budget bounds the work that grows faster than a module's size, so that no module takes all time or memory.
type budget struct {
	left int
	on   string
}

func (b *budget) spend(steps int) {
	if b.left -= steps; b.left < 0 {
		module.Refuse(module.TooBig, "the module is too intricate to translate, at %.200q: it has too many locals or live references "+
			"for its number of branches and calls", b.on)
	}
}
