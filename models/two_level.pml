/* The two-level table (sweep in refine/set.go). Mutators mark the fine card and then the coarse one;
 * the collector cleans the coarse one by CAS and then reads the fine ones. Checks that a card which
 * is not clean always lies under a marked coarse card.
 *
 * unsafe: COARSE_FIRST CLEAN_COARSE_LAST CLEAN_BY_STORE
 */
#define CELLS 3
#include "tso.inc"
#define COARSE 2 /* mem[0] and mem[1] are the fine cards under it */

byte finished;

active [2] proctype mutator() {
	byte round;
	for (round : 1 .. BOUND(1, 2)) {
		if
		:: COARSE_FIRST -> put(COARSE, 1); put(_pid, 1)
		:: else -> put(_pid, 1); put(COARSE, 1)
		fi
	}
	fence();
	finished++
}

active proctype collector() {
	byte round, card;
	bool left; /* a card still points young */
	run memory();
	for (round : 1 .. BOUND(2, 3)) {
		if
		:: GET(COARSE) ->
			if
			:: CLEAN_BY_STORE -> put(COARSE, 0)
			:: CLEAN_COARSE_LAST
			:: else -> fence(); mem[COARSE] = 0
			fi;
			for (card : 0 .. 1) {
				when(mem[card], if :: fence(); mem[card] = 0 :: left = true fi)
			}
			when(CLEAN_COARSE_LAST, mem[COARSE] = 0);
			when(left, put(COARSE, 1); left = false)
		:: else
		fi
	}
	fence();
	finished == 2;
	assert(mem[COARSE] || (!mem[0] && !mem[1]))
}
