/* Marking as native/heal.c and phases/mark.go and scan.go do it, shared by mark_start.pml and mark_end.pml.
 *
 * Objects 1 to 3 have one slot each, slot[object]; slots 4 and 5 are roots. A reference is
 * 2 * object + colour, where colour 0 precedes the flip and colour 1 is the mark colour.
 * `truth` is what the program stored, free of colours and healing.
 */
#define ROOT_A 4
#define ROOT_B 5
#define OBJ(ref) ((ref) / 2)
#define COLOUR(ref) ((ref) % 2)

byte slot[6], truth[6];
bool marked[4], fresh[4], asked[2], parked[2];
bit phase, colour[2];
byte held[2], queue; /* sets of objects, a bit each, with the marked ones in the high half */

inline poll() {
	atomic {
		colour[me] = phase;
		when(asked[me], queue = queue | held[me]; held[me] = 0; asked[me] = false)
	}
}

inline maybe_poll() { if :: poll() :: skip fi }

inline park() {
	atomic { queue = queue | held[me]; held[me] = 0; parked[me] = true; asked[me] = false }
}

/* A thread queues the object as it is, or if the queue is crowded, only if it is the one to mark it. */
inline tell_marker(o) {
	if
	:: held[me] = held[me] | (1 << o)
	:: atomic { won = !marked[o]; marked[o] = true }
		if :: won -> held[me] = held[me] | (16 << o) :: else fi
	fi
}

inline heal(s, from, to) { atomic { when(slot[s] == from || HEAL_BY_STORE, slot[s] = to) } }

inline load(s, out) {
	ref = slot[s];
	out = OBJ(ref);
	if
	:: out != 0 && COLOUR(ref) < colour[me] ->
		tell_marker(out);
		if :: heal(s, ref, 2 * out + 1) :: skip fi /* it may leave that to the collector */
	:: out != 0 && COLOUR(ref) > colour[me] && !NO_QUEUE_FROM_UNFLIPPED -> tell_marker(out)
	:: else
	fi
}

inline store(s, o) { atomic { slot[s] = (o == 0 -> 0 : 2 * o + colour[me]); truth[s] = o } }

inline checkpoint() {
	atomic { asked[0] = !parked[0]; asked[1] = !parked[1] }
	!asked[0] && !asked[1]
}

inline visit(s) {
	ref = slot[s];
	if
	:: ref != 0 && COLOUR(ref) == 0 -> heal(s, ref, ref + 1); found = found | (1 << OBJ(ref))
	:: else
	fi
}

/* A lone worker stores the whole word, and may undo a mark that a thread has made since it read it. */
inline store_marks() {
	atomic {
		before = before | (1 << o);
		marked[1] = before >> 1 & 1; marked[2] = before >> 2 & 1; marked[3] = before >> 3 & 1;
		before = 0
	}
}

inline drain() {
	do
	:: queue != 0 -> atomic { grey = grey | (queue >> 4); found = found | (queue & 15); queue = 0 }
	:: found != 0 ->
		atomic {
			o = (found & 2 -> 1 : (found & 4 -> 2 : 3));
			found = found & ~(1 << o);
			before = marked[1] * 2 + marked[2] * 4 + marked[3] * 8
		}
		if :: !(before & (1 << o)) -> store_marks(); grey = grey | (1 << o) :: else fi
	:: grey != 0 ->
		atomic { o = (grey & 2 -> 1 : (grey & 4 -> 2 : 3)); grey = grey & ~(1 << o) }
		marked[o] = marked[o] || !NO_MARK_AGAIN;
		visit(o)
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
		:: else -> assert(COLOUR(slot[o]) == 1); o = OBJ(slot[o]); assert(marked[o] || fresh[o])
		fi
	}
}

proctype collector() {
	byte ref, o, step, found, grey, before;
	phase = 1;
	when(!SCAN_BEFORE_ALL_FLIP, checkpoint());
	visit(ROOT_A); visit(ROOT_B);
	when(SCAN_BEFORE_ALL_FLIP, checkpoint());
	do
	:: true ->
		drain();
		when(!NO_FINAL_CHECKPOINT, checkpoint());
		when(ONE_ROUND, drain(); break);
		when(queue == 0, break)
	od;
	atomic { check_chain(ROOT_A); check_chain(ROOT_B) }
}
