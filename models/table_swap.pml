/* The default store barrier and the swap of its two card tables (refine/dual.go), with no fence
 * in the barrier. Checks REMEMBERED: a young reference is on a dirty card or in the summary.
 *
 * broken: SWEEP_BEFORE_ALL_SWAP SWEEP_LIVE_TABLE CHECKPOINT_WITHOUT_FENCE
 */
#include "tso.inc"
#define CARD(table) (2 + (table)) /* mem[0] and mem[1] are two slots on the one card */

bit table;
bool asked[2], parked[2], known[2];

inline poll() {
#ifndef CHECKPOINT_WITHOUT_FENCE
	fence();
#endif
	atomic { mine = table; asked[_pid] = false }
}

active [2] proctype mutator() {
	bit mine;
	if :: poll() :: skip fi;
	put(_pid, 1);
	if :: GET(CARD(mine)) == 0 -> put(CARD(mine), 1) :: else fi;
	if :: poll() :: skip fi;
	fence();
	atomic { parked[_pid] = true; asked[_pid] = false }
}

inline sweep(idle) {
	if
	:: mem[CARD(idle)] -> mem[CARD(idle)] = 0; known[0] = mem[0]; known[1] = mem[1]
	:: else
	fi
}

active proctype collector() {
	run memory();
	atomic { table = 1; asked[0] = !parked[0]; asked[1] = !parked[1] }
#ifndef SWEEP_BEFORE_ALL_SWAP
	!asked[0] && !asked[1];
#endif
	sweep(0);
#ifdef SWEEP_LIVE_TABLE
	sweep(1);
#endif
	parked[0] && parked[1];
	assert(mem[CARD(1)] || (known[0] && known[1]))
}
