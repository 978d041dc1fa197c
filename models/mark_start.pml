/* Mark start. One thread flips and publishes a new object, which nobody will scan unasked. The
 * other has not flipped, and moves the only reference to an older object into the new one.
 *
 * unsafe: NO_QUEUE_FROM_UNFLIPPED SCAN_BEFORE_ALL_FLIP
 */
/* marking.inc's other switches are mark_end.pml's. */
#define NO_WATCH_CHECKPOINT false
#define HOLD_BACK false
#define BATCH_PAST_CHECKPOINT false
#define NO_VETO false
#define NO_LOAD_AGAIN false
#define NO_LAST_CHECKPOINT false
#define HEAL_BY_STORE false
#include "marking.inc"

proctype publisher(bit me) {
	maybe_poll();
	fresh = colour[me] * BIT(3);
	store(ROOT_B, 3);
	maybe_poll();
	park()
}

proctype hider(bit me) {
	byte ref, box, old;
	bool alive;
	maybe_poll();
	load(ROOT_B, box);
	load(ROOT_A, old);
	if :: box != 0 -> store(box, old); store(ROOT_A, 0) :: else -> store(ROOT_A, old) fi;
	maybe_poll();
	load(ROOT_B, box);
	if :: box != 0 -> load(box, old) :: else fi;
	park()
}

init {
	atomic {
		slot[ROOT_A] = 2; truth[ROOT_A] = 1;
		slot[1] = 4; truth[1] = 2;
		run publisher(0); run hider(1); run collector()
	}
}
