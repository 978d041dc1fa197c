/* The fenced store barrier (gcd_remember in native/gcd_inline.h, gcd_log_flush in native/log.c, fenced
 * and blocks in refine/logs.go). A thread queues a card only if it finds it clean, and hands its queue
 * over at a checkpoint. Checks REMEMBERED: a harvest sees every store from before its checkpoint.
 *
 * unsafe: NO_FENCE ONE_CHECKPOINT CLEAN_AFTER_SCAN
 */
#define CELLS 3
#include "tso.inc"
#define CARD 2 /* mem[0] and mem[1] are two slots on it */

bool asked[2], parked[2], logged, known[2];
byte round, stored_in[2] = 9, answered[2]; /* in rounds, as each thread counts them */

inline flush() { fence(); atomic { logged = logged || queue; queue = false } }

inline maybe_poll() {
	do
	:: asked[_pid] -> flush(); atomic { answered[_pid] = round; asked[_pid] = false }
	:: true -> break
	od
}

active [2] proctype mutator() {
	bool queue;
	maybe_poll();
	atomic { put(_pid, 1); stored_in[_pid] = answered[_pid] }
	when(!NO_FENCE, fence());
	when(GET(CARD) == 0, put(CARD, 1); queue = true);
	maybe_poll();
	flush();
	atomic { parked[_pid] = true; asked[_pid] = false }
}

inline ask() { asked[0] = !parked[0]; asked[1] = !parked[1] }

#define ANSWERED (!asked[0] && !asked[1])
#define SEEN(t) (known[t] || stored_in[t] >= round)

active proctype collector() {
	run memory();
	do
	:: round < BOUND(2, 4) ->
		atomic { round++; ask() }
		ANSWERED;
		when(!ONE_CHECKPOINT, atomic { ask() }; ANSWERED);
		if
		:: logged ->
			logged = false;
			when(!CLEAN_AFTER_SCAN, mem[CARD] = 0);
			known[0] = mem[0]; known[1] = mem[1];
			when(CLEAN_AFTER_SCAN, mem[CARD] = 0)
		:: else
		fi;
		assert(SEEN(0) && SEEN(1))
	:: else -> break
	od
}
