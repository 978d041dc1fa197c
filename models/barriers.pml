/* The classic barriers and ours, on one heap; docs/barriers.md has the results. Two mutators load and
 * store as they like for as long as the mark lasts. Each load, store and scan is one step, with its
 * barrier; marking.inc takes ours apart. With no switch on, the barrier is ours.
 *
 * Every variant checks that nothing reachable is white at the end, and all but the two scenarios and
 * the cards check the weak invariant at each step. These switches check more:
 *
 *   STRONG   nothing black refers to a white object
 *   COPY     if something does, so does a grey object
 *   ONCE     no slot sends a load down the slow path twice
 *
 * STOP lets the collector stop the mutators to finish. DIRECT and TRANSITIVE allow only the two stores
 * that lose an object in that way.
 *
 * sound: STRONG+ONCE STEELE+STRONG+STOP BOEHM+STRONG+STOP DIJKSTRA+STRONG BAKER+STRONG APPEL+STRONG
 * sound: YUASA PIRINEN+COPY CARDS+STOP
 * unsafe: NO_BARRIER+DIRECT NO_BARRIER+TRANSITIVE NO_BARRIER YUASA+STRONG YUASA+COPY PIRINEN+STRONG
 * unsafe: BAKER+ONCE NO_HEAL+ONCE STEELE+STOP+NO_RESCAN BOEHM+STOP+NO_RESCAN DIJKSTRA+NO_RESCAN
 * unsafe: CARDS+STOP+NO_SECOND_LOOK CARDS+STOP+CLEAN_UNFENCED CARDS+STOP+TRACED_UNFENCED
 * endless: STEELE+STRONG BOEHM+STRONG
 */
#define GREY_MUTATOR (STEELE || BOEHM || DIJKSTRA || CARDS) /* its roots are scanned last */
#define OURS (!(GREY_MUTATOR || BAKER || APPEL || YUASA || PIRINEN || NO_BARRIER))

/* Objects have one slot each, and 0 is null. Two are always in reach: DONE is black and empty, and
 * FRONT is grey and leads through NEAR to FAR, which are white. */
#define DONE 1
#define FRONT 2
#define NEAR 3
#define FAR 4
#define SCANS BOUND(1, 3) /* before STOP stops the mutators */
#define WHITE 0
#define GREY 1
#define BLACK 2

byte slot[5] = { 0, 0, NEAR, FAR, 0 };
byte colour[5] = { BLACK, BLACK, GREY, WHITE, WHITE };
byte root[2], scans;
bool good[5], trapped[5]; /* by slot: ours has healed or stored it; a load of it has been slow */
bool stopped, ended, dirty[2], traced, undirtying;

#define CARD(o) ((o) != DONE) /* the rest share a card that is not traced at first */
#define IS_WHITE(o) (colour[o] == WHITE)
#define ANY_GREY (colour[DONE] == GREY || colour[FRONT] == GREY || colour[NEAR] == GREY || colour[FAR] == GREY)
#define FROM(c, o) (colour[DONE] == c && slot[DONE] == o || colour[FRONT] == c && slot[FRONT] == o || \
	colour[NEAR] == c && slot[NEAR] == o || colour[FAR] == c && slot[FAR] == o)
#define HELD(o) (root[0] == o || root[1] == o)
#define EXPOSED(o) (IS_WHITE(o) && (FROM(BLACK, o) || HELD(o) && !GREY_MUTATOR))
#define BESIDE_GREY(o) (FROM(GREY, o) || HELD(o) && GREY_MUTATOR)
#define PROTECTED(o, other) (BESIDE_GREY(o) || IS_WHITE(other) && slot[other] == o && BESIDE_GREY(other))

inline check(o, other) {
	if
	:: EXPOSED(o) && !(DIRECT || TRANSITIVE || CARDS) ->
		assert(!STRONG && PROTECTED(o, other) && (!COPY || BESIDE_GREY(o)))
	:: else
	fi
}

inline check_invariants() { check(NEAR, FAR); check(FAR, NEAR) }

inline shade(o) { when(IS_WHITE(o), colour[o] = GREY) }

inline scan(o) {
	when(!good[o], shade(slot[o]); good[o] = OURS);
	colour[o] = BLACK
}

inline slow_path(o) { assert(!trapped[o]); trapped[o] = ONCE; shade(slot[o]) }

inline load(o) {
	if
	:: OURS && slot[o] != 0 && !good[o] -> slow_path(o); good[o] = !NO_HEAL
	:: BAKER && colour[o] == GREY -> slow_path(o)
	:: APPEL && colour[o] == GREY -> scan(o)
	:: PIRINEN && IS_WHITE(o) -> shade(slot[o])
	:: else
	fi;
	root[_pid] = slot[o]
}

inline store(o, ref) {
	if
	:: OURS -> good[o] = true
	:: STEELE && colour[o] == BLACK && IS_WHITE(ref) -> colour[o] = GREY
	:: BOEHM && colour[o] == BLACK -> colour[o] = GREY
	:: DIJKSTRA && colour[o] == BLACK -> shade(ref)
	:: YUASA && colour[o] != BLACK -> shade(slot[o])
	:: PIRINEN && colour[o] == GREY -> shade(slot[o])
	:: CARDS -> dirty[CARD(o)] = true
	:: else
	fi;
	slot[o] = ref
}

#define MAY_STORE(o, ref) (!DIRECT && !TRANSITIVE || o == FRONT && ref == 0 || \
	o == DONE && ref == (DIRECT -> NEAR : FAR))

#define ACTS_ON(o) \
	:: d_step { !stopped && o != 0 -> load(o); check_invariants() } \
	:: d_step { !stopped && o != 0 && MAY_STORE(o, 0) -> store(o, 0); check_invariants() } \
	:: d_step { !stopped && o != 0 && MAY_STORE(o, root[_pid]) -> store(o, root[_pid]); check_invariants() }

active [2] proctype mutator() {
	do
	ACTS_ON(DONE)
	ACTS_ON(FRONT)
	ACTS_ON(root[_pid])
	:: ended -> break
	od
}

inline blacken(o) {
	d_step {
		colour[o] == GREY;
		traced = traced || CARDS && CARD(o) && !TRACED_UNFENCED;
		scan(o);
		when(STOP && scans < SCANS, scans++);
		check_invariants()
	}
}

/* With TRACED_UNFENCED the flag arrives only now, as it might from a store buffer. */
inline publish_traced() { traced = traced || CARDS && colour[FRONT] == BLACK }

inline reopen(o) { when(colour[o] == BLACK && dirty[CARD(o)], colour[o] = GREY) }

#define KEPT(o) (!IS_WHITE(o) && !IS_WHITE(slot[o]))

active proctype collector() {
	do
	:: !STOP || stopped || scans < SCANS ->
		if
		:: blacken(DONE)
		:: blacken(FRONT)
		:: blacken(NEAR)
		:: blacken(FAR)
		:: atomic {
			!ANY_GREY;
			when(GREY_MUTATOR && !NO_RESCAN, shade(root[0]); shade(root[1]));
			when(!ANY_GREY && STOP && !stopped, scans = SCANS);
			when(!ANY_GREY && (!STOP || stopped), stopped = true; break)
		}
		fi
	:: else ->
		publish_traced();
		d_step {
			!undirtying;
			stopped = true;
			reopen(DONE); reopen(FRONT); reopen(NEAR); reopen(FAR)
		}
	od;
	atomic {
		assert(KEPT(slot[DONE]) && KEPT(slot[FRONT]) && KEPT(root[0]) && KEPT(root[1]));
		ended = true
	}
}

/* A dirty card with nothing traced on it need not be scanned again, so it may be cleaned with no
 * locked instruction, if a second look puts it back when tracing has reached it meanwhile. */
active proctype undirtier() {
	bool again;
end:	atomic { CARDS && !stopped && dirty[1] && !traced -> undirtying = true }
	when(CLEAN_UNFENCED, again = traced); /* the load passes the buffered store */
	dirty[1] = false;
	when(!CLEAN_UNFENCED, again = traced && !NO_SECOND_LOOK);
	atomic { dirty[1] = dirty[1] || again; again = false; undirtying = false }
}
