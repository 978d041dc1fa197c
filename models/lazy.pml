/* Lazy marks (phases/young.go, native/heal.c), over enough cycles for the colours to come round. A live
 * holder has one slot, which leads to one object. Each mark may be lazy, and after any other the object
 * may move. A thread loads the slot, may heal it, and may store back what it got.
 * Checks NONE-LOST, and that each load gives the place where the object is.
 *
 * unsafe: LEAVE_ANY_COLOUR MOVE_AFTER_LAZY CLEAR_BEFORE_FLIP FORWARD_WHAT_WAS_LEFT
 */
#define BEHIND(colour, good) (((good) + 3 - (colour)) % 3)

typedef Phase { byte good; bool marking, unmoved }
Phase phase, own;
bool asked, parked, closed, marked;
byte colour, address; /* the slot */
byte place;           /* of the object; each move adds one */
bool table;           /* it adds one to an address */
bool moving;          /* a thread that has yet to flip still knows the old place */

inline poll() {
	atomic { own.good = phase.good; own.marking = phase.marking; own.unmoved = phase.unmoved; asked = false }
}

inline checkpoint() { asked = !parked; !asked }

inline flip(steps, to_marking, to_unmoved) {
	atomic { phase.good = (phase.good + steps) % 3; phase.marking = to_marking; phase.unmoved = to_unmoved }
	checkpoint()
}

inline heal(to) { atomic { when(colour == seen && address == was, colour = to; address = at) } }

active proctype mutator() {
	byte loads, seen, was, at;
	for (loads : 1 .. BOUND(2, 4)) {
		do
		:: asked -> poll()
		:: break
		od;
		atomic { seen = colour; was = address; at = was }
		when(BEHIND(seen, own.good) == 1 + own.marking && (!own.unmoved || FORWARD_WHAT_WAS_LEFT), at = at + table);
		when(seen != own.good && own.marking, atomic { assert(!closed || marked); marked = true });
		assert(at == (moving && own.marking -> place - 1 : place));
		if
		:: heal(own.good)
		:: atomic { colour = own.good; address = at }
		:: true
		fi;
		atomic { seen = 0; was = 0; at = 0 }
	}
	atomic { parked = true; asked = false }
}

inline visit() {
	atomic { seen = colour; was = address; at = was + (BEHIND(seen, phase.good) == 2 && table) }
	when(seen != phase.good, marked = true);
	when(seen != phase.good && !(lazy && (BEHIND(seen, phase.good) == 1 || LEAVE_ANY_COLOUR)), heal(phase.good));
	atomic { seen = 0; was = 0; at = 0 }
}

active proctype collector() {
	byte cycle, seen, was, at;
	bool lazy;
	for (cycle : 1 .. BOUND(4, 6)) {
		if :: lazy = true :: lazy = false fi;
		closed = false;
		flip(1, true, phase.unmoved);
		visit();
		checkpoint();
		closed = true;
		assert(marked);
		when(lazy && !CLEAR_BEFORE_FLIP && !MOVE_AFTER_LAZY, flip(0, false, true));
		atomic { table = false; marked = lazy && MOVE_AFTER_LAZY } /* that variant is to fail for the move alone */
		if
		:: phase.marking -> flip(0, false, true)
		:: phase.marking && (!lazy || MOVE_AFTER_LAZY) ->
			atomic { table = true; moving = true; place++ }
			flip(1, false, false);
			moving = false
		:: else
		fi;
		marked = false
	}
}
