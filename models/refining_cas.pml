/* Refinement of the one-level table that mutators mark (refine/set.go). The card goes from dirty
 * to refining before the scan and leaves refining by CAS, so a store during the scan is not lost.
 *
 * broken: FINISH_BY_STORE SCAN_BEFORE_CLAIM CARD_BEFORE_SLOT
 */
#include "tso.inc"
#define CARD 2
#define CLEAN 0
#define DIRTY 1
#define REFINING 2
#define SUMMARISED 3

byte finished;
bool known[2];

active [2] proctype mutator() {
#ifdef CARD_BEFORE_SLOT
	put(CARD, DIRTY); put(_pid, 1);
#else
	put(_pid, 1); put(CARD, DIRTY);
#endif
	fence();
	finished++
}

inline scan() { known[0] = mem[0]; known[1] = mem[1] }

active proctype collector() {
	byte round, result;
	run memory();
	for (round : 1 .. 2) {
		if
		:: mem[CARD] == DIRTY ->
#ifdef SCAN_BEFORE_CLAIM
			scan(); mem[CARD] = REFINING;
#else
			mem[CARD] = REFINING; scan();
#endif
			result = (known[0] || known[1] -> SUMMARISED : CLEAN);
#ifdef FINISH_BY_STORE
			mem[CARD] = result
#else
			atomic { if :: mem[CARD] == REFINING -> mem[CARD] = result :: else fi }
#endif
		:: else
		fi
	}
	finished == 2;
	assert(mem[CARD] == DIRTY || (mem[CARD] == SUMMARISED && known[0] && known[1]))
}
