/* Stalling for room (stall in native/stall.c; wakeStalled, relieve and collectFully in phases/stall.go).
 * Thread 0 asks for one page and thread 1 for the whole heap of two, and each may take the room that
 * was made for the other. Checks that every stall ends, that a promise is withdrawn, and that an error
 * comes only after a compaction has freed all that was garbage when the stall began.
 *
 * unsafe: ANY_VERDICT
 * endless: NO_BELL COUNT_AFTER_RAISE NO_SIGNAL_AFTER_VERDICT NO_VERDICT
 */
#include "event.inc"
#define CAPACITY 2
#define MOST_LOSSES BOUND(1, 2)
#define MOST_VERDICTS BOUND(1, 2)
#define EVERYTHING 9
#define WANT (_pid + 1)
#define ROOM (CAPACITY - used)

byte used = CAPACITY, garbage = CAPACITY, promised, need, bell, progress, verdict_room, finished;
byte owed[2]; /* garbage from before the thread's stall that has yet to be freed */

/* The code numbers its full collections. A stall only asks whether a verdict is of one that began
 * after it last looked, so a bit for each thread will do, and an endless run repeats its states. */
byte judging, verdict = 3; /* an earlier compaction found no room */
#define MINE (1 << _pid)
inline look() { atomic { judging = judging & ~MINE; verdict = verdict & ~MINE } }

inline attempt() {
	atomic {
		served = WANT + (promise -> 0 : promised) <= ROOM;
		when(served, used = used + WANT)
	}
}

inline stall() {
	atomic { owed[_pid] = garbage; when(!ANY_VERDICT, look()) }
	do
	:: atomic { read_count(progress); judged = (verdict & MINE) != 0 }
		atomic { attempt(); when(served, break) }
		atomic {
			when(judged, verdicts++);
			when(judged && (verdict_room < WANT || verdicts == MOST_VERDICTS), assert(owed[_pid] == 0); break);
			when(judged, look(); judged = false)
		}
		atomic {
			when(tries == 0 || need < WANT && tries <= MOST_LOSSES, tries++);
			when(tries > 1 && WANT > 1 && !promise, promise = true; promised = promised + WANT)
		}
		need = (tries > MOST_LOSSES -> EVERYTHING : (need < WANT -> WANT : need));
		atomic { when(!NO_BELL, signal(bell)) }
		when(COUNT_AFTER_RAISE, read_count(progress));
		SIGNALLED(progress)
	od;
	atomic { tries = 0; verdicts = 0; judged = false; owed[_pid] = 0 }
	when(promise, promised = promised - WANT; signal(progress))
}

active [2] proctype mutator() {
	byte tries, verdicts; /* tries is the code's losses plus one */
	bool served, judged, promise;
	attempt();
	when(!served, stall());
	atomic {
		if :: served -> garbage = garbage + WANT :: true fi;
		served = false; promise = false; finished++
	}
}

#define LESS(a, b) ((a) > (b) -> (a) - (b) : 0)

inline free(pages) {
	atomic {
		owed[0] = LESS(owed[0], pages); owed[1] = LESS(owed[1], pages);
		used = used - pages; garbage = garbage - pages
	}
}

inline wake_stalled() {
	seen = need;
	if
	:: seen != 0 && seen <= ROOM ->
		atomic { relieved = need == seen; when(relieved, need = 0); seen = 0 }
		when(relieved, signal(progress))
	:: else -> seen = 0
	fi
}

inline compact() {
	atomic { judging = 3; seen = garbage }
	atomic { free(seen); seen = 0 }
	verdict_room = CAPACITY - (used - garbage);
	atomic { when(!NO_VERDICT, verdict = verdict | judging); judging = 0 }
	need = 0;
	when(!NO_SIGNAL_AFTER_VERDICT, signal(progress))
}

active proctype collector() {
	byte seen;
	bool relieved;
	do
	:: read_count(bell);
		wake_stalled();
		relieved = false;
		if
		:: need != 0 ->
			if :: garbage > 0 -> free(1) :: true fi; /* the cheaper remedies */
			wake_stalled();
			when(!relieved, compact())
		:: else -> if :: SIGNALLED(bell) :: finished == 2 -> break fi
		fi
	od;
	assert(promised == 0)
}
