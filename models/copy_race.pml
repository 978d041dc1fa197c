/* The copy race (move in native/forward.c, evacuate in phases/relocate.go, release in phases/pace.go).
 * Two mutators and the collector each copy a chunk and race to publish their copy. One with no room
 * publishes that it stays. The collector reuses the cards of a chunk that has moved at once, though a
 * loser may still be reading them, and releases their memory after a checkpoint.
 *
 * Checks ONE-COPY: no increment is lost, and a copy of reused cards is never published. Nobody reads
 * released memory, which would take it from the kernel again uncounted.
 *
 * unsafe: PUBLISH_BY_STORE PUBLISH_BEFORE_COPY FREE_WHAT_STAYS FREE_UNDECIDED RELEASE_WITHOUT_CHECKPOINT
 */
#define UNDECIDED 9
#define ORIGINAL 3
#define REUSED 99
byte value[4], to = UNDECIDED, finished;
bool running[2], asked[2], released;

inline publish(place) { atomic { when(to == UNDECIDED || PUBLISH_BY_STORE, to = place) } }

inline decide() {
	if
	:: true ->
		when(PUBLISH_BEFORE_COPY, publish(_pid));
		atomic { assert(!released); value[_pid] = value[ORIGINAL] }
		publish(_pid)
	:: true -> publish(ORIGINAL)
	fi
}

active [2] proctype mutator() {
	byte at;
	running[_pid] = true;
	when(to == UNDECIDED, decide());
	at = to;
	value[at]++;
	atomic { running[_pid] = false; asked[_pid] = false; finished++ }
}

active proctype collector() {
	when(to == UNDECIDED && !FREE_UNDECIDED, decide());
	if
	:: to != ORIGINAL || FREE_WHAT_STAYS ->
		value[ORIGINAL] = REUSED;
		atomic { asked[0] = running[0]; asked[1] = running[1] }
		(!asked[0] && !asked[1] || RELEASE_WITHOUT_CHECKPOINT);
		released = true
	:: else
	fi;
	finished == 2;
	assert(value[to] == 2)
}
