/* Mark end. Two threads unlink objects from a chain ahead of the marker and hang them on a root
 * behind it, while the collector decides whether marking is over.
 *
 * unsafe: NO_FINAL_CHECKPOINT ONE_ROUND HEAL_BY_STORE NO_MARK_AGAIN
 */
/* marking.inc's other switches are mark_start.pml's. */
#define NO_QUEUE_FROM_UNFLIPPED false
#define SCAN_BEFORE_ALL_FLIP false
#include "marking.inc"

inline steal_second(from, to) {
	load(from, first);
	if
	:: first != 0 ->
		load(first, second);
		if :: second != 0 -> store(to, second); store(first, 0) :: else fi
	:: else
	fi;
	atomic { first = 0; second = 0; ref = 0; won = false }
}

proctype thief(bit me) {
	byte ref, first, second;
	bool won;
	asked[me] -> poll();
	maybe_poll();
	if :: me == 0 -> steal_second(ROOT_A, ROOT_B) :: else -> steal_second(ROOT_B, ROOT_A) fi;
	maybe_poll();
	when(DEEP && me == 0, load(ROOT_B, first); store(ROOT_A, first); atomic { first = 0; ref = 0; won = false });
	park()
}

init {
	atomic {
		slot[ROOT_A] = 2; truth[ROOT_A] = 1;
		slot[1] = 4; truth[1] = 2;
		slot[2] = 6; truth[2] = 3;
		slot[3] = 2; truth[3] = 1;
		run thief(0); run thief(1); run collector()
	}
}
