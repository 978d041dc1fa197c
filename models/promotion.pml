/* Promotion in place, across both generations (resolve in native/heal.c, sweep in phases/sweep.go, endMark in
 * phases/relocate.go, visitCard in phases/cards.go). A young object becomes old where it is, so it has a
 * young address for threads that have yet to flip, and an old one for those that have. Threads load it
 * from a root and from an old holder, store it in both, and store a young object in it.
 *
 * Checks that between two safepoints a thread knows the object by one address, so that == works. And
 * REMEMBERED: each old slot with a young colour ends up on a dirty card, though the store barrier
 * ignores a store through a young address.
 *
 * unsafe: NO_WARY_CHECKPOINT WARY_KEEPS_OLD WARY_HEALS NO_CARDS_FOR_PROMOTED SCAN_BEFORE_ALL_FLIP
 */
#define MARKING 0
#define WARY 1
#define FLIPPED 2

#define ROOT 0
#define HOLDER 1 /* the old object's slot */
#define FIELD 2  /* the promoted object's */

/* The promoted object by its two colours, and an object that stays young. */
#define NULL 0
#define AS_YOUNG 1
#define AS_OLD 2
#define OTHER 3

byte slot[3] = { AS_YOUNG, NULL, NULL };
bool dirty[3], asked[2], parked[2];
byte phase;

inline maybe_poll() { if :: atomic { mine = phase; asked[_pid] = false; known = 0 } :: true fi }

inline load(s) {
	ref = slot[s];
	if
	:: ref == AS_OLD && mine == WARY && !WARY_KEEPS_OLD ->
		when(WARY_HEALS, cas(slot[s], AS_OLD, AS_YOUNG));
		ref = AS_YOUNG
	:: ref == AS_YOUNG && mine == FLIPPED ->
		if :: true -> cas(slot[s], AS_YOUNG, AS_OLD) :: true fi;
		ref = AS_OLD
	:: else
	fi;
	atomic { when(ref != NULL, assert(known == 0 || known == ref); known = ref); ref = 0 }
}

inline store(s, value, holder_is_old) { slot[s] = value; when(holder_is_old && value != AS_OLD, dirty[s] = true) }

active [2] proctype mutator() {
	byte ref, known;
	byte mine, round;
	for (round : 1 .. BOUND(1, 2)) {
		maybe_poll();
		maybe_poll();
		load(ROOT);
		if
		:: load(HOLDER)
		:: load(ROOT)
		:: store(ROOT, known, false)
		:: store(HOLDER, known, true)
		:: store(FIELD, OTHER, known == AS_OLD)
		fi
	}
	atomic { parked[_pid] = true; asked[_pid] = false; known = 0; mine = 0 }
}

inline ask(next) { atomic { phase = next; asked[0] = !parked[0]; asked[1] = !parked[1] } }

inline answers() { !asked[0] && !asked[1] }

inline scan(s) {
	if
	:: dirty[s] -> dirty[s] = false; cas(slot[s], AS_YOUNG, AS_OLD); when(slot[s] == OTHER, dirty[s] = true)
	:: else
	fi
}

#define REMEMBERED(s) (dirty[s] || slot[s] == NULL || slot[s] == AS_OLD)

active proctype collector() {
	dirty[FIELD] = !NO_CARDS_FOR_PROMOTED;
	when(!NO_WARY_CHECKPOINT, ask(WARY); answers());
	ask(FLIPPED);
	when(!SCAN_BEFORE_ALL_FLIP, answers());
	if :: true -> scan(HOLDER); scan(FIELD) :: true fi;
	parked[0] && parked[1];
	assert(REMEMBERED(HOLDER) && REMEMBERED(FIELD))
}
