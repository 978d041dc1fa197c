/* An event over a futex (native/event.c, mmu/event.go). Two mutators wait for the collector to reach
 * a goal, and it waits for them in turn on a second event. No wait has a timeout here, so a wake-up
 * that is lost is a deadlock. The other models take events from event.inc.
 *
 * unsafe: TRUST_WAKE_UP
 * endless: COUNT_AFTER_CONDITION SLEEPERS_BEFORE_COUNT NO_KERNEL_CHECK WAKE_ONE
 */
#define PROGRESS 0
#define BELL 1
#define GOALS BOUND(2, 4)

byte count[2], sleepers[2], asleep[2]; /* the kernel's set of processes, for each event */
byte goal, arrivals;

inline signal(e) {
	when(SLEEPERS_BEFORE_COUNT, anyone = sleepers[e] > 0);
	count[e]++;
	when(!SLEEPERS_BEFORE_COUNT, anyone = sleepers[e] > 0);
	atomic { when(anyone, asleep[e] = (WAKE_ONE -> asleep[e] & (asleep[e] - 1) : 0)); anyone = false }
}

inline await(e, condition) {
	do
	:: seen = count[e];
		when(condition, break);
		when(COUNT_AFTER_CONDITION, seen = count[e]);
		sleepers[e]++;
		atomic { when(count[e] == seen || NO_KERNEL_CHECK, asleep[e] = asleep[e] | 1 << _pid); seen = 0 }
		!(asleep[e] & 1 << _pid);
		sleepers[e]--;
		when(TRUST_WAKE_UP, break)
	od;
	atomic { assert(condition); seen = 0 }
}

active [2] proctype mutator() {
	byte seen, round;
	bool anyone;
	for (round : 1 .. GOALS) {
		await(PROGRESS, goal >= round);
		arrivals++;
		signal(BELL)
	}
}

active proctype collector() {
	byte seen;
	bool anyone;
	do
	:: goal < GOALS -> goal++; signal(PROGRESS); await(BELL, arrivals == 2 * goal)
	:: else -> break
	od
}
