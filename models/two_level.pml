/* The two-level table (refine/set.go). Mutators mark the fine card and then the coarse one; the
 * collector cleans the coarse one and then reads the fine ones. Checks that a card which is not
 * clean always lies under a marked coarse card.
 *
 * broken: COARSE_FIRST CLEAN_COARSE_LAST
 */
#include "tso.inc"
#define COARSE 2 /* mem[0] and mem[1] are the fine cards under it */

byte finished;

active [2] proctype mutator() {
#ifdef COARSE_FIRST
	put(COARSE, 1); put(_pid, 1);
#else
	put(_pid, 1); put(COARSE, 1);
#endif
	fence();
	finished++
}

active proctype collector() {
	byte round, card;
	run memory();
	for (round : 1 .. 2) {
		if
		:: mem[COARSE] ->
#ifndef CLEAN_COARSE_LAST
			mem[COARSE] = 0;
#endif
			for (card : 0 .. 1) {
				if
				:: mem[card] -> if :: mem[card] = 0 :: mem[COARSE] = 1 /* still points young */ fi
				:: else
				fi
			}
#ifdef CLEAN_COARSE_LAST
			mem[COARSE] = 0;
#endif
		:: else
		fi
	}
	finished == 2;
	assert(mem[COARSE] || (!mem[0] && !mem[1]))
}
