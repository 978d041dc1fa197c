/* The flip in trap mode (flip in phases/checkpoint.go, catch_up in native/thread.c, gcd_await_release
 * and finish_flip in native/stall.c). Only protection tells colours apart, so threads are held until
 * the old view is closed. Checks that a thread in the heap has its own view open and the last one
 * closed, and shares its phase with the other. checkpoint.pml has the asking; here it is one step.
 *
 * With DEATH the collector may die at any step, and the threads finish the flip or undo it. One may adopt
 * the new phase just before another undoes it, so catch_up reads the phase again after `holding`.
 *
 * sound: DEATH
 * unsafe: HOLD_AFTER_PHASE RELEASE_BEFORE_PROTECT UNPARK_WITHOUT_HOLD DEATH+ALWAYS_UNDO DEATH+NO_REREAD
 * endless: NO_WAKE DEATH+NO_LIFELINE
 */
#include "event.inc"
#define VIEW(phase) (1 << (phase) % 3)

mtype = { PARKED, RUNNING, ASKED };
mtype status[2] = PARKED;
byte phase, held_phase, mine[2], progress, wanted = 1, open = 1;
bool holding, in_heap[2], dead, done;

#define SOUND(t) (!in_heap[t] || (open & VIEW(mine[t])) && !(open & VIEW(mine[t] + 2)))
#define AGREED (!in_heap[0] || !in_heap[1] || mine[0] == mine[1])

inline answer() {
	asked = status[_pid] == ASKED;
	mine[_pid] = phase;
	atomic { when(asked, status[_pid] = RUNNING); asked = false }
}

inline leave() {
	do
	:: atomic { status[_pid] == RUNNING -> status[_pid] = PARKED; break }
	:: status[_pid] == ASKED -> answer()
	od
}

inline finish_flip() {
	when((wanted & VIEW(held_phase)) || ALWAYS_UNDO, phase = held_phase);
	open == wanted;
	holding = false
}

inline await_release() {
	do
	:: read_count(progress);
		when(!holding, break);
		if
		:: SIGNALLED(progress)
		:: dead && !NO_LIFELINE -> finish_flip()
		fi
	od
}

inline catch_up(heed) {
	do
	:: answer();
		if
		:: holding && heed -> leave(); await_release(); status[_pid] = RUNNING
		:: else -> when(NO_REREAD || mine[_pid] == phase, break)
		fi
	od;
	atomic { in_heap[_pid] = true; assert(SOUND(_pid) && AGREED) }
}

active [2] proctype mutator() {
	bool asked;
	byte spare = BOUND(0, _pid == 0 && !DEATH);
unpark:	status[_pid] = RUNNING;
	catch_up(!UNPARK_WITHOUT_HOLD);
	do
	:: atomic { status[_pid] == ASKED -> in_heap[_pid] = false }; catch_up(true)
	:: atomic { spare > 0 -> spare--; in_heap[_pid] = false }; leave(); goto unpark
	:: done || dead -> break
	od
}

inline may_die() { if :: DEATH -> dead = true; goto gone :: true fi }

active proctype collector() {
	byte next;
	for (next : 1 .. (DEATH -> BOUND(1, 2) : BOUND(2, 3))) {
		wanted = wanted | VIEW(next);
		open == wanted;
		atomic { held_phase = phase; holding = !HOLD_AFTER_PHASE }
		may_die();
		phase = next;
		when(HOLD_AFTER_PHASE, holding = true);
		may_die();
		cas(status[0], RUNNING, ASKED);
		may_die();
		cas(status[1], RUNNING, ASKED);
		may_die();
		status[0] != ASKED && status[1] != ASKED;
		wanted = VIEW(next);
		may_die();
		(open == wanted || RELEASE_BEFORE_PROTECT);
		holding = false;
		may_die();
		when(!NO_WAKE, signal(progress))
	}
	done = true;
gone:	skip
}

active proctype agent() {
end:	do :: atomic { open != wanted -> open = wanted; assert(SOUND(0) && SOUND(1)) } od
}
