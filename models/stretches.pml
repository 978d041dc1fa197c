/* The flag that says a stretch of a roster may hold something young (gcd_roster_add in native/rosters.c,
 * retireStretches in phases/roots.go). Threads add young entries while the collector takes the stretch
 * off the list. A thread's slot is a plain store, and the store of its link is the fence. Checks that a
 * stretch with a young entry ends up flagged.
 *
 * unsafe: NO_FENCE FLAG_BEFORE_SLOT READ_BEFORE_CLEARING
 */
#define CELLS 2
#include "tso.inc"

bool young = true;
byte finished;

inline flag() { when(!young, young = true) }

active [2] proctype mutator() {
	if
	:: true ->
		when(FLAG_BEFORE_SLOT, flag());
		put(_pid, 1);
		when(!NO_FENCE, fence());
		when(!FLAG_BEFORE_SLOT, flag())
	:: true
	fi;
	fence();
	finished++
}

active proctype collector() {
	bool any;
	byte round;
	run memory();
	for (round : 1 .. BOUND(1, 3)) {
		when(!READ_BEFORE_CLEARING, young = false);
		any = mem[0];
		any = any || mem[1];
		when(READ_BEFORE_CLEARING, young = false);
		when(any, young = true)
	}
	finished == 2;
	assert(young || !mem[0] && !mem[1])
}
