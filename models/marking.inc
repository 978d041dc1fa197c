/* Marking as native/heal.c, greys.c, trace.c and streak.c and phases/mark*.go do it, for mark_start.pml and
 * mark_end.pml.
 *
 * Objects 1 to 3 have one slot each, slot[object]; slots 4 and 5 are roots. A reference is
 * 2 * object + colour, where colour 0 precedes the flip and colour 1 is the mark colour.
 * `truth` is what the program stored, free of colours and healing.
 */
#define ROOT_A 4
#define ROOT_B 5
#define BIT(object) (1 << (object))
#define OBJ(ref) ((ref) / 2)
#define COLOUR(ref) ((ref) % 2)

byte slot[6], truth[6];
mtype = { OPEN, WATCHED, CLOSING, CLOSED };
mtype gate = OPEN;
bool asked[2], parked[2], batching[2];
bit phase, colour[2];
byte marked, fresh, used, held[2], queue; /* sets of objects, a bit each */

inline poll() {
	atomic {
		colour[me] = phase;
		when(asked[me], queue = queue | held[me]; held[me] = 0; asked[me] = false; batching[me] = batching[me] && BATCH_PAST_CHECKPOINT)
	}
}

inline maybe_poll() { if :: poll() :: skip fi }

inline park() {
	atomic { queue = queue | held[me]; held[me] = 0; parked[me] = true; asked[me] = false }
}

inline hand_over() { atomic { queue = queue | held[me]; held[me] = 0 } }

/* gcd_keep_alive, and the batches of gcd_load_slow */
inline keep_alive(o) {
	alive = true;
	if
	:: gate == OPEN || batching[me] -> atomic { held[me] = held[me] | BIT(o); batching[me] = true }
	:: else ->
		if
		:: marked & BIT(o)
		:: else ->
			when(gate != CLOSED, held[me] = held[me] | BIT(o); when(!HOLD_BACK, hand_over()));
			atomic { alive = gate != CLOSED; when(!NO_VETO, cas(gate, CLOSING, WATCHED)) }
			when(!alive, alive = (marked & BIT(o)) != 0 || NO_LOAD_AGAIN)
		fi
	fi
}

inline heal(s, from, to) { atomic { when(slot[s] == from || HEAL_BY_STORE, slot[s] = to) } }

inline load(s, out) {
	ref = slot[s];
	do
	:: OBJ(ref) == 0 || COLOUR(ref) == colour[me] -> break
	:: else ->
		when(COLOUR(ref) > colour[me] && NO_QUEUE_FROM_UNFLIPPED, break);
		keep_alive(OBJ(ref));
		if
		:: alive ->
			/* It may leave the healing to the collector. */
			if :: COLOUR(ref) < colour[me] -> heal(s, ref, ref + 1) :: true fi;
			break
		:: else -> atomic { assert(slot[s] != ref); ref = slot[s] }
		fi
	od;
	atomic { out = OBJ(ref); used = used | BIT(out) & ~1; ref = 0; alive = false }
}

inline store(s, o) { atomic { slot[s] = (o == 0 -> 0 : 2 * o + colour[me]); truth[s] = o } }

inline checkpoint() {
	atomic { asked[0] = !parked[0]; asked[1] = !parked[1] }
	!asked[0] && !asked[1]
}

inline visit(s) {
	ref = slot[s];
	if
	:: ref != 0 && COLOUR(ref) == 0 -> atomic { grey = grey | BIT(OBJ(ref)); heal(s, ref, ref + 1); ref = 0 }
	:: else -> ref = 0
	fi
}

inline drain() {
	do
	:: atomic { queue != 0 -> grey = grey | queue; queue = 0 }
	:: grey != 0 ->
		atomic { o = (grey & 2 -> 1 : (grey & 4 -> 2 : 3)); grey = grey & ~BIT(o) }
		when(!(marked & BIT(o)), marked = marked | BIT(o); visit(o));
		o = 0
	:: else -> break
	od
}

/* NONE-LOST and NO-STALE-AFTER-MARK along the chain from a root; and healing undid no store. */
inline check_chain(root) {
	o = root;
	for (step : 1 .. 4) {
		assert(OBJ(slot[o]) == truth[o]);
		if
		:: slot[o] == 0 -> break
		:: else -> assert(COLOUR(slot[o]) == 1); o = OBJ(slot[o]); assert((marked | fresh) & BIT(o))
		fi
	}
}

proctype collector() {
	byte ref, o, step, grey, at_watch, live;
	phase = 1;
	when(!SCAN_BEFORE_ALL_FLIP, checkpoint());
	visit(ROOT_A); visit(ROOT_B);
	when(SCAN_BEFORE_ALL_FLIP, checkpoint());
	drain();
	atomic { gate = WATCHED; at_watch = marked }
	when(!NO_WATCH_CHECKPOINT, checkpoint());
	do
	:: gate = CLOSING;
		drain();
		atomic { when(gate == CLOSING, gate = CLOSED; break) }
	od;
	when(marked != at_watch && !NO_LAST_CHECKPOINT, checkpoint());
	queue = 0; /* dropGreys */
	atomic { check_chain(ROOT_A); check_chain(ROOT_B); live = marked | fresh; marked = 0; at_watch = 0 }
	parked[0] && parked[1];
	assert(!(used & ~live) && queue == 0)
}
