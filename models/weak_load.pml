/* Weak loads against the end of a mark (gcd_load_weakly in native/heal.c, native/greys.c, finishMark in
 * phases/mark.go, phases/weak.go). Each of two objects has a finalizer, and only weak references lead to
 * it: two to the first, and one to the second. One thread gets and peeks for as long as the cycle lasts.
 *
 * Checks WEAK-AGREES: no thread gets an object that is judged dead, and none gets null for one that
 * lives. The mark ends, in two checkpoints and one more for each time that the gate opens again, and
 * nothing is queued after it.
 *
 * unsafe: NO_VETO NO_GATE_CHECK CLOSE_BY_STORE HOLD_BACK NO_LAST_CHECKPOINT CHECKPOINT_EACH_ROUND
 * unsafe: REWATCH_WITHOUT_CHECKPOINT
 * endless: PEEK_VETOES
 */
#define TARGET(w) (1 << (w) / 2)

mtype = { OPEN, WATCHED, CLOSING, CLOSED, BAD, GOOD, CLEARED };
mtype gate = OPEN, weak[3] = BAD;
byte marked, dead, got, got_null, held[2], queue; /* sets of objects */
byte checkpoints, reopenings, finished;
bool asked[2], parked[2], done;

inline hand_over() { atomic { queue = queue | held[_pid]; held[_pid] = 0 } }

inline checkpoint() {
	atomic { asked[0] = !parked[0]; asked[1] = !parked[1]; checkpoints++; assert(checkpoints <= 2 + reopenings) }
	!asked[0] && !asked[1]
}

inline gather() { held[_pid] = held[_pid] | TARGET(w) }

inline judge_by_marks() { when(!alive, alive = (marked & TARGET(w)) != 0 || NO_GATE_CHECK) }

inline keep_alive() {
	if
	:: gate == OPEN -> atomic { gather(); alive = true }
	:: else ->
		if
		:: marked & TARGET(w) -> alive = true
		:: else ->
			when(gate != CLOSED, atomic { gather(); when(!HOLD_BACK, hand_over()) });
			atomic { alive = gate != CLOSED; when(!NO_VETO, cas(gate, CLOSING, WATCHED)) }
			judge_by_marks()
		fi
	fi
}

/* gcd_weak_get strengthens; gcd_weak_cleared only peeks. */
inline weak_load() {
	if
	:: atomic { weak[w] != BAD -> alive = weak[w] == GOOD }
	:: weak[w] == BAD && gets -> keep_alive(); when(alive, cas(weak[w], BAD, GOOD))
	:: weak[w] == BAD && !gets ->
		atomic { alive = gate != CLOSED; when(PEEK_VETOES, cas(gate, CLOSING, WATCHED)) }
		judge_by_marks()
	fi;
	atomic {
		when(alive && gets, got = got | TARGET(w));
		when(!alive, got_null = got_null | TARGET(w));
		alive = false; gets = false; w = 0
	}
}

active [2] proctype mutator() {
	byte w;
	bool gets, alive;
	do
	:: !done ->
		atomic {
			when(asked[_pid], hand_over(); asked[_pid] = false);
			if :: w = _pid :: _pid == 0 -> w = 2 fi;
			if :: gets = true :: gets = false fi
		}
		weak_load();
		when(_pid == 1 && !DEEP, break)
	:: else -> break
	od;
	atomic { hand_over(); asked[_pid] = false; parked[_pid] = true; finished++ }
}

inline drain() { atomic { marked = marked | queue; queue = 0 } }

inline clear_or_heal(w) { if :: dead & TARGET(w) -> weak[w] = CLEARED :: else -> cas(weak[w], BAD, GOOD) fi }

active proctype collector() {
	do
	:: true ->
		if
		:: gate == OPEN -> drain(); gate = WATCHED; when(reopenings == 0 || !REWATCH_WITHOUT_CHECKPOINT, checkpoint())
		:: else
		fi;
		gate = CLOSING;
		when(CHECKPOINT_EACH_ROUND, checkpoint());
		if
		:: queue != 0 && reopenings < BOUND(1, 3) -> atomic { gate = OPEN; reopenings++ }
		:: true ->
			drain();
			atomic { when(gate == CLOSING || CLOSE_BY_STORE, gate = CLOSED; dead = 3 & ~marked; break) }
		fi
	od;
	clear_or_heal(0); clear_or_heal(1); clear_or_heal(2);
	when(!NO_LAST_CHECKPOINT && !CHECKPOINT_EACH_ROUND, checkpoint());
	queue = 0;
	marked = 3; /* for their finalizers */
	done = true;
	finished == 2;
	assert(!(got & dead) && !(got_null & ~dead) && queue == 0)
}
