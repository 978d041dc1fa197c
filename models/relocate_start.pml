/* Relocate start (gcd_decide in native/forward.c, endMark in phases/relocate.go). A thread that has not
 * flipped still writes to the object where it is, so a flipped thread that meets it must not move it,
 * and must not wait either: it decides that the chunk stays. Checks ONE-COPY: no increment is lost.
 * A later checkpoint raises `pending` again; `relocation` covers for it, so that no chunk stays for that.
 *
 * unsafe: MOVE_BEFORE_ALL_FLIP STAY_BY_STORE COLLECTOR_IGNORES_STAY NOT_CHOSEN PHASE_BEFORE_PENDING NOT_MOVING
 * endless: WAIT_FOR_ALL_FLIP
 */
mtype = { UNDECIDED, STAYS, MOVED, UNSELECTED, SELECTED, MOVING };
mtype to = UNDECIDED, relocation = UNSELECTED;
byte value[2], pending, finished, increments;
bool phase, all_have_flipped;

/* The copy race has a model of its own; here a copy is one step. */
inline move(regardless) { atomic { when(to == UNDECIDED || to == STAYS && regardless, value[1] = value[0]; to = MOVED) } }

inline decide() {
	late = all_have_flipped;
	if
	:: pending == 0 -> move(false)
	:: else ->
		if
		:: relocation != SELECTED || MOVE_BEFORE_ALL_FLIP -> move(false)
		:: else ->
			assert(!late);
			(pending == 0 || !WAIT_FOR_ALL_FLIP);
			atomic { when(to == UNDECIDED || STAY_BY_STORE, to = STAYS) }
		fi
	fi;
	late = false
}

active [2] proctype mutator() {
	bool flipped, answered, late;
	byte at, round;
	for (round : 1 .. BOUND(2, 4)) {
		if :: phase -> atomic { flipped = true; when(pending > 0 && !answered, answered = true; pending--) } :: true fi;
		at = 0;
		when(flipped, when(to == UNDECIDED, decide()); at = (to == MOVED));
		atomic { value[at]++; increments++ }
	}
	finished++;
	/* The host may wait for its other thread before it next polls. */
	if :: !flipped && _pid == 0 -> finished == 2 :: true fi;
	when(!answered, phase && pending > 0; pending--)
}

active proctype collector() {
	when(!NOT_CHOSEN, relocation = SELECTED);
	when(PHASE_BEFORE_PENDING, phase = true);
	pending = 2;
	phase = true;
	pending == 0;
	when(!NOT_MOVING, relocation = MOVING);
	all_have_flipped = true;
	pending = 1; pending = 0;
	move(COLLECTOR_IGNORES_STAY);
	finished == 2;
	assert(value[to == MOVED] == increments)
}
