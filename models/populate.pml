/* The agent maps huge pages into a view (populate in native/agent.c) while mutators and the collector
 * release spare ones (gcd_release_spare in native/pages.c). Checks that the agent never fills a hole,
 * which would take memory that no budget counts. Each side stores its flag and then loads the other's.
 *
 * unsafe: FLAG_AFTER_READ CHECK_BEFORE_SWAP
 */
bool huge = true, backed = true, taken, populating;

active [3] proctype releaser() {
	bool was, safe;
	atomic { when(taken, goto lost); taken = true }
	when(CHECK_BEFORE_SWAP, safe = !populating);
	atomic { was = huge; huge = false }
	when(!CHECK_BEFORE_SWAP, safe = !populating);
	if :: safe -> backed = false :: else -> huge = was fi;
	taken = false;
lost:	skip
}

active proctype agent() {
	byte round;
	for (round : 1 .. BOUND(2, 4)) {
		populating = !FLAG_AFTER_READ;
		when(huge, populating = true; assert(backed));
		populating = false
	}
}
