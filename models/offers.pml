/* Pages on offer (evacuate_some in native/assist.c, offerNext in phases/relocate.go). The collector evacuates
 * an old page in slices, and the last may come after the next mark, just before it drops the table. Two
 * threads take groups of the page between their safepoints. copy_race.pml has the race for each chunk.
 *
 * Checks that a thread reads a table only while it is whole, and that no group is taken twice from one offer.
 *
 * unsafe: OFFER_WHILE_MARKING NO_WITHDRAWAL TAKE_BY_STORE
 */
#define GROUPS 2

byte offer, taken;
bool whole = true, asked[2], parked[2];

proctype mutator(bit me) {
	byte seen, turn;
	bool mine;
	for (turn : 1 .. BOUND(3, 5)) {
		asked[me] = false;
		seen = offer;
		atomic {
			mine = seen > 0 && (offer == seen || TAKE_BY_STORE);
			when(mine, offer = seen - 1; taken++; assert(taken <= GROUPS))
		}
		atomic { assert(!mine || whole); mine = false; seen = 0 }
	}
	parked[me] = true
}

inline checkpoint() {
	atomic { asked[0] = true; asked[1] = true }
	(!asked[0] || parked[0]) && (!asked[1] || parked[1])
}

inline slice(marking) {
	when(!marking || OFFER_WHILE_MARKING, atomic { offer = GROUPS; taken = 0 });
	when(!NO_WITHDRAWAL, offer = 0)
}

init {
	atomic { run mutator(0); run mutator(1) }
	slice(false);
	slice(false);
	checkpoint(); /* the next mark's */
	slice(true);
	whole = false
}
