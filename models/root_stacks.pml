/* A fiber's root stack, scanned while threads push, pop and hand it to each other (gcd_push and
 * gcd_pop in native/gcd_inline.h, use in native/roots.c, depth in alloc/mutators.go). Both threads
 * have flipped, and only taking the stack is a locked instruction. Checks that the marker heals every
 * root that is still there from before the flip, and never reads what was popped in an earlier cycle.
 *
 * unsafe: TOP_BEFORE_ZERO TOP_BEFORE_DEPTH USER_BEFORE_DEPTH SAVED_DEPTH_ONLY HEAL_BY_STORE
 */
#define CELLS 7
#include "tso.inc"
#define SLOTS 3          /* mem[0] to mem[2] */
#define DEPTH 3          /* as the last user left it */
#define USER 4           /* a thread plus one */
#define TOP(t) (5 + (t)) /* as a depth in this stack */
#define ELSEWHERE 9      /* a top in the thread's own stack */

mtype = { UNMARKED, HEALED, FRESH, DANGLING };
byte finished;
bool overwritten[SLOTS];

inline push() {
	when(TOP_BEFORE_ZERO, put(TOP(_pid), top + 1));
	atomic { put(top, FRESH); overwritten[top] = true } /* null, or a reference of a good colour */
	atomic { top++; put(TOP(_pid), top) }
}

inline switch_to() {
	fence();
	atomic { mem[USER] == 0 -> mem[USER] = _pid + 1 } /* the host waits until the fiber is free */
	atomic { top = mem[DEPTH]; put(TOP(_pid), top) }
}

inline switch_away() {
	when(TOP_BEFORE_DEPTH, put(TOP(_pid), ELSEWHERE));
	when(USER_BEFORE_DEPTH, put(USER, 0));
	put(DEPTH, top);
	put(TOP(_pid), ELSEWHERE);
	when(!USER_BEFORE_DEPTH, put(USER, 0))
}

active [2] proctype mutator() {
	byte top = 2, steps = BOUND(2, 3 - _pid), turns = BOUND(1, 2 - _pid);
	mem[0] != 0; /* the collector has set the scene */
	when(_pid == 1, switch_to());
	do
	:: atomic { steps > 0 && top < SLOTS -> steps-- }; push()
	:: atomic { steps > 0 && top > 0 && nfull(buffer[_pid]) -> steps--; top--; put(TOP(_pid), top) }
	:: true -> switch_away(); turns--; when(turns == 0, break); switch_to()
	od;
	atomic { fence(); top = 0; steps = 0; finished++ }
}

active proctype collector() {
	byte user, depth = ELSEWHERE, i;
	mtype ref;
	atomic { /* thread 0 has pushed two roots since it took the stack up */
		mem[0] = UNMARKED; mem[1] = UNMARKED; mem[2] = DANGLING;
		mem[USER] = 1; mem[TOP(0)] = 2; mem[TOP(1)] = ELSEWHERE;
		run memory()
	}
	user = mem[USER];
	atomic { when(user != 0 && !SAVED_DEPTH_ONLY, depth = mem[TOP(user - 1)]); user = 0 }
	when(depth == ELSEWHERE, depth = mem[DEPTH]);
	for (i : 0 .. depth - 1) {
		atomic { ref = mem[i]; assert(ref != DANGLING) }
		atomic { when(ref == UNMARKED && (mem[i] == ref || HEAL_BY_STORE), mem[i] = HEALED); ref = 0 }
	}
	atomic {
		finished == 2;
		for (i : 0 .. mem[DEPTH] - 1) { assert(mem[i] == (overwritten[i] -> FRESH : HEALED)) }
	}
}
