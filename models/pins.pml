/* Pins against relocation (gcd_pin in native/rosters.c, holdPins in phases/roots.go). Threads pin an object
 * whose chunk is being chosen to move: before the collector reads the pins, after that, or after their
 * flip. Each side stores its word and then loads the other's. Checks that a pinned object does not move.
 *
 * unsafe: PIN_NEVER_HOLDS COLLECTOR_NEVER_HOLDS CHECK_BEFORE_ENTRY READ_BEFORE_CHOOSING SAFEPOINT_IN_PIN
 */
mtype = { UNDECIDED, STAYS, MOVED };
mtype to = UNDECIDED;
byte pending = 2, finished;
bool entry[2], chosen, phase;

inline maybe_poll() { if :: phase && !flipped -> flipped = true; pending-- :: true fi }

inline hold() { cas(to, UNDECIDED, STAYS) }

inline hold_if_chosen() { when(!flipped && chosen && !PIN_NEVER_HOLDS, hold()) }

active [2] proctype mutator() {
	bool flipped, at_copy;
	byte round;
	for (round : 1 .. BOUND(2, 3)) {
		maybe_poll();
		if
		:: flipped -> if :: pending == 0 -> cas(to, UNDECIDED, MOVED) :: else -> hold() fi; at_copy = to == MOVED
		:: else
		fi;
		when(SAFEPOINT_IN_PIN, maybe_poll());
		when(CHECK_BEFORE_ENTRY, hold_if_chosen());
		entry[_pid] = true;
		when(!CHECK_BEFORE_ENTRY, hold_if_chosen());
		maybe_poll();
		atomic { assert(at_copy == (to == MOVED)); entry[_pid] = false; at_copy = false }
	}
	when(!flipped, phase; pending--);
	finished++
}

active proctype collector() {
	when(!READ_BEFORE_CHOOSING, chosen = true);
	when(entry[0] && !COLLECTOR_NEVER_HOLDS, hold());
	when(entry[1] && !COLLECTOR_NEVER_HOLDS, hold());
	chosen = true;
	phase = true;
	pending == 0;
	chosen = false;
	cas(to, UNDECIDED, MOVED);
	finished == 2
}
