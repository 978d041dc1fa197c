/* Skipping a patch of roots that the kernel says nobody has written (phases/patches.go, native/writes.c).
 * A thread stores young references with no barrier. Its store goes straight to the page while it has a
 * writable entry in its TLB, and otherwise faults, which lifts the protection. The kernel may drop an
 * unprotected entry at any time. Checks QUIET-IS-OLD: no mark leaves a reference from before its flip.
 *
 * unsafe: LOOK_BEFORE_PROTECTING CHECK_BEFORE_FLIP NO_SHOOT_DOWN ASK_FOR_WRITTEN
 */
mtype = { OLD, GOOD, STALE, WRITABLE, PROTECTED, ABSENT, OPEN, WANTED, TRACKED, QUIET };
mtype root = OLD, entry = WRITABLE, state = OPEN;
bool cached, asked;

active proctype mutator() {
	byte stores;
end:	do
	:: atomic { asked -> when(root == GOOD, root = STALE); asked = false }
	:: stores < BOUND(3, 5) ->
		stores++;
		do
		:: atomic { cached -> if :: root = GOOD :: root = OLD fi; break }
		:: atomic { !cached -> entry = WRITABLE; cached = true }
		od
	od
}

inline check() {
	atomic {
		when(entry == WRITABLE, if :: entry = ABSENT; cached = false :: true fi);
		when(state == QUIET && (ASK_FOR_WRITTEN -> entry == WRITABLE : entry != PROTECTED), state = OPEN)
	}
}

active proctype collector() {
	byte cycle;
	for (cycle : 1 .. BOUND(5, 8)) {
		when(CHECK_BEFORE_FLIP, check());
		asked = true;
		!asked;
		when(!CHECK_BEFORE_FLIP, check());
		when(state == WANTED, atomic { entry = PROTECTED; cached = cached && NO_SHOOT_DOWN; state = TRACKED });
		when(state == TRACKED && LOOK_BEFORE_PROTECTING, state = QUIET);
		if
		:: state == QUIET
		:: else ->
			atomic { when(root == STALE, if :: root = GOOD :: root = OLD fi) }; /* it may have been promoted */
			state = (root != OLD -> OPEN : (state == TRACKED -> QUIET : WANTED))
		fi;
		assert(root != STALE)
	}
}
