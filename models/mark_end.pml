/* Mark end. Two threads unlink objects from a chain ahead of the marker and hang them on a root
 * behind it, or cut the chain, while the collector decides whether marking is over. Checks NONE-LOST;
 * that no load returns an object which the mark ends without; that a load which tries again finds
 * another word; and that no grey is left over for the next mark.
 *
 * unsafe: NO_WATCH_CHECKPOINT HOLD_BACK BATCH_PAST_CHECKPOINT NO_VETO NO_LOAD_AGAIN NO_LAST_CHECKPOINT HEAL_BY_STORE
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
	atomic { first = 0; second = 0 }
}

proctype thief(bit me) {
	byte ref, first, second;
	bool alive;
	asked[me] -> poll();
	maybe_poll();
	if
	:: me == 0 -> steal_second(ROOT_A, ROOT_B)
	:: me == 1 -> steal_second(ROOT_B, ROOT_A)
	:: me == 1 -> store(ROOT_A, 0)
	fi;
	maybe_poll();
	/* What it has stolen may lead on to objects that only it has told the marker of. */
	if
	:: me == 0 -> load(ROOT_B, first); when(first != 0, load(first, second); store(first, 0); store(ROOT_A, second))
	:: me == 1 -> load(ROOT_B, first); when(first != 0, store(first, 0))
	:: true
	fi;
	atomic { first = 0; second = 0 }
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
