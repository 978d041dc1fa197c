/* A weak load against the end of a mark (native/heal.c, phases/weak.go). Two weak references lead to
 * one object that nothing else does, and which has a finalizer. Checks WEAK-AGREES: no thread gets the
 * object once it has been judged dead, none gets null if it lives, and nothing is queued after the end.
 *
 * broken: NO_VETO NO_GATE_CHECK CLOSE_BY_STORE NO_CHECKPOINT_AFTER_CLEARING QUEUE_WHEN_MARKED
 */
mtype = { OPEN, CLOSING, CLOSED, BAD, GOOD, CLEARED };
mtype gate = OPEN, weak[2] = BAD;
bool marked, dead, got, got_null, asked[2], parked[2], held[2], queue;

inline answer() { atomic { queue = queue || held[me]; held[me] = false; asked[me] = false } }

inline checkpoint() {
	atomic { asked[0] = !parked[0]; asked[1] = !parked[1] }
	!asked[0] && !asked[1]
}

inline heal(w) { atomic { if :: weak[w] == BAD -> weak[w] = GOOD :: else fi } }

inline weak_load(w) {
	ref = weak[w];
	if
	:: ref == GOOD -> got = true
	:: ref == CLEARED -> got_null = true
	:: ref == BAD ->
		if
		:: marked ->
#ifdef QUEUE_WHEN_MARKED
			held[me] = true;
#endif
			heal(w); got = true
		:: else ->
			seen = gate;
#ifndef NO_VETO
			if :: seen == CLOSING -> atomic { seen = gate; if :: gate == CLOSING -> gate = OPEN :: else fi } :: else fi;
#endif
			if
#ifndef NO_GATE_CHECK
			:: seen == CLOSED -> got_null = true
#endif
			:: else -> held[me] = true; heal(w); got = true
			fi
		fi
	fi
}

proctype mutator(bit me) {
	mtype ref, seen;
	byte round;
	for (round : 1 .. 2) {
		if :: asked[me] -> answer() :: skip fi;
		if :: weak_load(0) :: weak_load(1) :: skip fi
	}
	atomic { answer(); parked[me] = true }
}

active proctype collector() {
	byte w;
	atomic { run mutator(0); run mutator(1) }
	do
	:: atomic { marked = marked || queue; queue = false }
		gate = CLOSING;
		checkpoint();
		if
		:: queue
		:: else ->
#ifdef CLOSE_BY_STORE
			gate = CLOSED; break
#else
			atomic { if :: gate == CLOSING -> gate = CLOSED; break :: else fi }
#endif
		fi
	od;
	dead = !marked;
	for (w : 0 .. 1) { if :: dead -> weak[w] = CLEARED :: else -> heal(w) fi }
#ifndef NO_CHECKPOINT_AFTER_CLEARING
	checkpoint();
#endif
	marked = true; /* for its finalizer */
	parked[0] && parked[1];
	assert((dead -> !got : !got_null));
	assert(!queue)
}
