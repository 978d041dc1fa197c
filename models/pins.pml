/* Pins against relocation (gcd_pin in native/rosters.c, decide in native/forward.c, Begin in
 * lvb/forwarding.go). The page has been chosen, and threads pin an object on it before and after they
 * flip. Checks that a pinned object does not move, and that an unpin is counted on the pin's page.
 *
 * unsafe: DECIDE_IGNORES_PINS BEGIN_IGNORES_PINS PINS_BEFORE_PENDING SAFEPOINT_IN_PIN
 */
mtype = { CANDIDATE, KEPT, MOVING };
mtype state = CANDIDATE;
byte pins[2], pending = 2, finished; /* page 0 is the chosen one, and page 1 takes the copy */
bit where;
bool phase;

inline maybe_poll() { if :: phase && !flipped -> flipped = true; pending-- :: true fi }

inline decide() {
	when(PINS_BEFORE_PENDING, pinned = pins[0] > 0);
	all_flipped = pending == 0;
	when(!PINS_BEFORE_PENDING, pinned = pins[0] > 0 && !DECIDE_IGNORES_PINS);
	atomic {
		cas(state, CANDIDATE, (all_flipped && !pinned -> MOVING : KEPT));
		all_flipped = false; pinned = false
	}
}

inline load(page) {
	page = 0;
	if
	:: flipped -> when(state == CANDIDATE, decide()); when(state == MOVING, where = 1; page = 1)
	:: else
	fi
}

active [2] proctype mutator() {
	bool flipped, all_flipped, pinned;
	bit at, now;
	byte round;
	for (round : 1 .. BOUND(1, 3)) {
		maybe_poll();
		load(at);
		when(SAFEPOINT_IN_PIN, maybe_poll());
		pins[at]++;
		maybe_poll();
		assert(where == at);
		load(now);
		atomic { assert(now == at); pins[now]--; at = 0; now = 0 }
	}
	when(!flipped, phase; pending--);
	finished++
}

active proctype collector() {
	bool pinned;
	phase = true;
	pending == 0;
	pinned = pins[0] > 0 && !BEGIN_IGNORES_PINS;
	cas(state, CANDIDATE, (pinned -> KEPT : MOVING));
	when(state == MOVING, where = 1);
	finished == 2;
	assert(pins[0] == 0 && pins[1] == 0)
}
