/* Refinement of a table that mutators mark (sweepCards in refine/set.go). The card goes to refining
 * by CAS before the scan and leaves refining by CAS, so a store during the scan is not lost. A young
 * cycle reads a summarised card through its summary. Checks REMEMBERED.
 *
 * unsafe: FINISH_BY_STORE SCAN_BEFORE_CLAIM CARD_BEFORE_SLOT CLAIM_BY_STORE
 */
#define CELLS 3
#include "tso.inc"
#define CARD 2 /* mem[0] and mem[1] are two slots on it */
#define CLEAN 0
#define DIRTY 1
#define REFINING 2
#define SUMMARISED 3

byte finished;
bool known[2];

active [2] proctype mutator() {
	if
	:: CARD_BEFORE_SLOT -> put(CARD, DIRTY); put(_pid, 1)
	:: else -> put(_pid, 1); put(CARD, DIRTY)
	fi;
	fence();
	finished++
}

inline scan() { when(state == DIRTY, known[0] = mem[0]; known[1] = mem[1]) }

active proctype collector() {
	byte round, state;
	run memory();
	for (round : 1 .. BOUND(2, 4)) {
		state = mem[CARD];
		if
		:: state != CLEAN ->
			when(SCAN_BEFORE_CLAIM, scan());
			if :: CLAIM_BY_STORE -> put(CARD, REFINING) :: else -> cas(mem[CARD], state, REFINING) fi;
			when(!SCAN_BEFORE_CLAIM, scan());
			state = (known[0] || known[1] -> SUMMARISED : CLEAN);
			fence();
			atomic { when(mem[CARD] == REFINING || FINISH_BY_STORE, mem[CARD] = state) }
		:: else
		fi
	}
	finished == 2;
	assert(mem[CARD] == DIRTY || (mem[CARD] == SUMMARISED && known[0] && known[1]))
}
