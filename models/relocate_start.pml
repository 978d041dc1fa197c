/* Relocate start (native/forward.c). A thread that has not flipped still writes to the object
 * where it is, so a flipped thread that meets it must not move it, and must not wait either: it
 * keeps the page out of this round. Checks ONE-COPY: no increment is lost.
 *
 * broken: MOVE_BEFORE_ALL_FLIP KEEP_BY_STORE COLLECTOR_IGNORES_KEPT
 */
mtype = { CANDIDATE, KEPT, MOVING };
mtype state = CANDIDATE;
byte value[2], where, pending = 2, finished, increments;
bool phase;

inline settle(want) { atomic { if :: state == CANDIDATE -> state = want :: else fi } }

/* The copy race has a model of its own; here a copy is one step. */
inline move() { atomic { if :: where == 0 -> value[1] = value[0]; where = 1 :: else fi } }

active [2] proctype mutator() {
	bool flipped;
	byte at, round;
	for (round : 1 .. 2) {
		if :: phase && !flipped -> flipped = true; pending-- :: skip fi;
		at = 0;
		if
		:: flipped ->
			if
			:: state == CANDIDATE ->
				if
				:: pending == 0 -> settle(MOVING)
#if defined(MOVE_BEFORE_ALL_FLIP)
				:: else -> settle(MOVING)
#elif defined(KEEP_BY_STORE)
				:: else -> state = KEPT
#else
				:: else -> settle(KEPT)
#endif
				fi
			:: else
			fi;
			if :: state == MOVING -> move(); at = 1 :: else fi
		:: else
		fi;
		atomic { value[at]++; increments++ }
	}
	if :: !flipped -> phase -> pending-- :: else fi;
	finished++
}

active proctype collector() {
	phase = true;
	pending == 0;
#ifdef COLLECTOR_IGNORES_KEPT
	state = MOVING;
#else
	settle(MOVING);
#endif
	if :: state == MOVING -> move() :: else fi;
	finished == 2;
	assert(value[where] == increments)
}
