/* The checkpoint (native/thread.c, phases/checkpoint.go).
 *
 * Checks ALL-FLIPPED: once `pending` is zero, no thread uses the heap under the old phase. A lost
 * poll request shows as a deadlock. Threads park, unpark and refill their buffers at any moment.
 *
 * broken: PHASE_BEFORE_STATUS LIMIT_AFTER_STATUS NO_HOLD PARK_WITHOUT_ANSWER
 */
mtype = { PARKED, RUNNING, ASKED };
mtype status[2] = PARKED;
bool limit_zero[2], active_[2], done;
byte phase, mine[2], pending;

#define FLIPPED(t, p) (!active_[t] || mine[t] >= (p))

inline answer(t) {
#ifndef LIMIT_AFTER_STATUS
	limit_zero[t] = false;
#endif
	seen = status[t];
	mine[t] = phase;
	if
	:: seen == ASKED -> status[t] = RUNNING; pending--
	:: else
	fi;
#ifdef LIMIT_AFTER_STATUS
	limit_zero[t] = false;
#endif
	/* What a mutator concludes before it moves an object. */
	atomic { assert(pending != 0 || FLIPPED(1 - t, mine[t])); seen = 0 }
}

inline unpark(t) {
#ifdef PHASE_BEFORE_STATUS
	mine[t] = phase; status[t] = RUNNING;
#else
	status[t] = RUNNING; answer(t);
#endif
	active_[t] = true
}

inline park(t) {
	active_[t] = false;
	atomic { seen = status[t]; status[t] = PARKED }
#ifndef PARK_WITHOUT_ANSWER
	if :: seen == ASKED -> pending-- :: else fi;
#endif
	seen = 0
}

active [2] proctype mutator() {
	mtype seen;
	byte spare = 1;
	unpark(_pid);
	do
	:: limit_zero[_pid] -> answer(_pid)
	:: spare > 0 -> spare--; answer(_pid)
	:: spare > 0 -> spare--; park(_pid); unpark(_pid)
	:: done -> break
	od
}

active proctype collector() {
	byte t;
	bool asked;
	do
	:: phase < 2 ->
#ifndef NO_HOLD
		pending = 1;
#endif
		phase++;
		for (t : 0 .. 1) {
			pending++;
			atomic { asked = status[t] == RUNNING; if :: asked -> status[t] = ASKED :: else fi }
			if :: !asked -> pending-- :: else fi
		}
#ifndef NO_HOLD
		pending--;
#endif
		for (t : 0 .. 1) {
			if :: status[t] == ASKED -> limit_zero[t] = true :: else fi
		}
		pending == 0;
		assert(FLIPPED(0, phase) && FLIPPED(1, phase))
	:: else -> break
	od;
	done = true
}
