/* The default store barrier and the swap of its two card tables (gcd_remember in native/gcd_inline.h,
 * refine/dual.go). Neither side has a fence but the checkpoint's. A thread that finds its card dirty
 * skips the coarse card too. Checks REMEMBERED: a harvest sees every store from before its
 * checkpoint, and leaves each later one on a dirty card under a dirty coarse card.
 *
 * unsafe: SWEEP_BEFORE_ALL_SWAP SWEEP_LIVE_TABLE CHECKPOINT_WITHOUT_FENCE
 */
#define CELLS 6
#include "tso.inc"
#define CARD(table) (2 + (table)) /* mem[0] and mem[1] are two slots on the one card */
#define COARSE(table) (4 + (table))

bit table;
bool asked[2], parked[2], known[2];
bool due[2]; /* the store came before the thread first swapped */

inline poll() {
	when(!CHECKPOINT_WITHOUT_FENCE, fence());
	atomic { mine = table; asked[_pid] = false }
}

active [2] proctype mutator() {
	bit mine;
	if :: asked[_pid] -> poll() :: true fi;
	atomic { put(_pid, 1); due[_pid] = mine == 0 }
	when(GET(CARD(mine)) == 0, put(CARD(mine), 1); put(COARSE(mine), 1));
	if :: asked[_pid] -> poll() :: true fi;
	fence();
	atomic { parked[_pid] = true; asked[_pid] = false }
}

inline harvest(idle) {
	if
	:: GET(COARSE(idle)) ->
		put(COARSE(idle), 0);
		when(GET(CARD(idle)), put(CARD(idle), 0); known[0] = mem[0]; known[1] = mem[1])
	:: else
	fi
}

active proctype collector() {
	byte round;
	run memory();
	for (round : 1 .. BOUND(1, 3)) {
		fence();
		atomic { table = !table; asked[0] = !parked[0]; asked[1] = !parked[1] }
		(!asked[0] && !asked[1] || SWEEP_BEFORE_ALL_SWAP);
		harvest(!table);
		when(SWEEP_LIVE_TABLE, harvest(table));
		assert(round > 1 || (known[0] || !due[0]) && (known[1] || !due[1]))
	}
	fence();
	parked[0] && parked[1];
	assert(mem[CARD(table)] && mem[COARSE(table)] || known[0] && known[1])
}
