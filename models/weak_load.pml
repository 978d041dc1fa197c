/* A weak load against the end of a mark (native/heal.c, finishMark in phases/mark.go, phases/weak.go).
 * Two weak references lead to one object that nothing else does, and which has a finalizer. Checks
 * WEAK-AGREES: no thread gets the object once it has been judged dead, none gets null if it lives, and
 * nothing is queued after the end. Threads load for as long as the cycle lasts, and cannot prolong it.
 *
 * unsafe: NO_VETO NO_GATE_CHECK CLOSE_BY_STORE NO_CHECKPOINT_AFTER_CLEARING QUEUE_WHEN_MARKED
 * endless: PEEK_VETOES
 */
mtype = { OPEN, CLOSING, CLOSED, BAD, GOOD, CLEARED };
mtype gate = OPEN, weak[2] = BAD;
bool marked, dead, got, got_null, asked[2], held[2], queue, done;
byte finished;

inline answer() { atomic { queue = queue || held[_pid]; held[_pid] = false; asked[_pid] = false } }

inline checkpoint() {
	atomic { asked[0] = true; asked[1] = true }
	!asked[0] && !asked[1]
}

inline take(w) { atomic { cas(weak[w], BAD, GOOD); got = true } }

/* gcd_weak_get strengthens; gcd_weak_cleared only peeks. */
inline weak_load(w, strengthen) {
	if
	:: atomic { weak[w] == GOOD -> got = got || strengthen }
	:: atomic { weak[w] == CLEARED -> got_null = true }
	:: weak[w] == BAD ->
		if
		:: marked -> when(strengthen, held[_pid] = held[_pid] || QUEUE_WHEN_MARKED; take(w))
		:: else ->
			seen = gate;
			when(seen == CLOSING && (strengthen && !NO_VETO || PEEK_VETOES),
				atomic { seen = gate; cas(gate, CLOSING, OPEN) });
			if
			:: seen == CLOSED && !NO_GATE_CHECK -> seen = 0; got_null = true
			:: else -> seen = 0; when(strengthen, held[_pid] = true; take(w))
			fi
		fi
	fi
}

active [2] proctype mutator() {
	mtype seen;
	bool gets;
	do
	:: !done ->
		when(asked[_pid], answer());
		if :: gets = true :: gets = false fi;
		if :: weak_load(_pid, gets) :: DEEP -> weak_load(1 - _pid, gets) fi;
		gets = false
	:: else -> break
	od;
	answer();
	finished++
}

active proctype collector() {
	do
	:: atomic { marked = marked || queue; queue = false }
		gate = CLOSING;
		checkpoint();
		when(!queue, atomic { when(gate == CLOSING || CLOSE_BY_STORE, gate = CLOSED; break) })
	od;
	dead = !marked;
	if
	:: dead -> weak[0] = CLEARED; weak[1] = CLEARED
	:: else -> cas(weak[0], BAD, GOOD); cas(weak[1], BAD, GOOD)
	fi;
	when(!NO_CHECKPOINT_AFTER_CLEARING, checkpoint());
	marked = true; /* for its finalizer */
	done = true;
	finished == 2;
	assert((dead -> !got : !got_null));
	assert(!queue)
}
