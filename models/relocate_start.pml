/* Relocate start (decide in native/forward.c, beginRelocation in phases/relocate.go). A thread that
 * has not flipped still writes to the object where it is, so a flipped thread that meets it must not
 * move it, and must not wait either: it keeps the page out of this round. Checks ONE-COPY: no
 * increment is lost. A later checkpoint raises `pending` again, and `moving` covers for it.
 *
 * unsafe: MOVE_BEFORE_ALL_FLIP KEEP_BY_STORE COLLECTOR_IGNORES_KEPT MOVING_LEFT_SET
 * endless: WAIT_FOR_ALL_FLIP
 */
mtype = { CANDIDATE, KEPT, MOVING };
mtype state = CANDIDATE;
byte value[2], where, pending = 2, finished, increments;
bool phase, moving = true;

/* The copy race has a model of its own; here a copy is one step. */
inline move() { atomic { when(where == 0, value[1] = value[0]; where = 1) } }

inline decide() {
	if
	:: pending == 0 -> cas(state, CANDIDATE, MOVING)
	:: else ->
		if
		:: moving || MOVE_BEFORE_ALL_FLIP -> cas(state, CANDIDATE, MOVING)
		:: else ->
			(pending == 0 || !WAIT_FOR_ALL_FLIP);
			atomic { when(state == CANDIDATE || KEEP_BY_STORE, state = KEPT) }
		fi
	fi
}

active [2] proctype mutator() {
	bool flipped;
	byte at, round;
	for (round : 1 .. BOUND(2, 4)) {
		if :: phase && !flipped -> flipped = true; pending-- :: true fi;
		at = 0;
		if
		:: flipped ->
			when(state == CANDIDATE, decide());
			when(state == MOVING, move(); at = 1)
		:: else
		fi;
		atomic { value[at]++; increments++ }
	}
	finished++;
	/* The host may wait for its other thread before it next polls. */
	if :: !flipped && _pid == 0 -> finished == 2 :: true fi;
	when(!flipped, phase; pending--)
}

active proctype collector() {
	moving = MOVING_LEFT_SET;
	phase = true;
	pending == 0;
	moving = true;
	pending = 1; pending = 0;
	atomic { when(state == CANDIDATE || COLLECTOR_IGNORES_KEPT, state = MOVING) }
	when(state == MOVING, move());
	finished == 2;
	assert(value[where] == increments)
}
