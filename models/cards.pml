/* Taking runs of cards (native/cards.c; Withdraw, Vacate and recheck in alloc/sweep.go). One page has
 * two words of two cards. Threads take runs, assign them and give their ends back, while the collector
 * frees a card, and withdraws the page's free ones and supplies them again.
 *
 * Checks ONE-OWNER; that the pool's count is never too low; that no card is lost; and that a page with
 * cards of a generation is on its list.
 *
 * unsafe: SEIZE_BY_STORE KEEP_SHORT_RUN COUNT_AFTER_BITS WITHDRAW_BY_STORE LIST_BEFORE_BITS NO_SECOND_LOOK
 */
#define CARDS 4
#define RUN(from, to) ((1 << (to)) - (1 << (from)))
#define WORD(card) ((card) < 2 -> 3 : 12)
#define SIZE(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))
#define HAS(set, card) ((card) < CARDS && ((set) >> (card) & 1))

byte free = 7, eden = 8, owned, count = 3, finished;
bool holding = true;

inline own(set) { assert(!((owned | eden) & (set))); owned = owned | (set) }

inline put_in_pool(set) {
	atomic { owned = owned & ~(set); free = free | (set); assert(count >= SIZE(free)) }
}

inline add_cards(set) { put_in_pool(set & 3); put_in_pool(set & 12) }

inline supply(set) {
	when(!COUNT_AFTER_BITS, count = count + SIZE(set));
	add_cards(set);
	when(COUNT_AFTER_BITS, count = count + SIZE(set))
}

inline seize() {
	do
	:: atomic {
			seen = free & WORD(card);
			for (stop : card .. end - 1) { when(!HAS(seen, stop), break) }
			when(stop == card, seen = 0; stop = 0; break)
		}
		atomic {
			if
			:: (free & WORD(card)) == seen || SEIZE_BY_STORE ->
				free = free & ~WORD(card) | seen & ~RUN(card, stop);
				own(RUN(card, stop));
				got = got | RUN(card, stop);
				card = stop
			:: else
			fi;
			seen = 0; stop = 0
		}
	od
}

inline list_page() { when(!holding, holding = true) }

/* A search reads without atomics, so it may come up with any start. */
active [2] proctype mutator() {
	byte card, end, stop, seen, got, tries;
	for (tries : 1 .. BOUND(1, 2)) {
		atomic { if :: card = 0 :: card = 1 :: _pid == 1 -> card = 2 fi; end = card + 3 - _pid }
		seize();
		when(SIZE(got) >= (_pid == 0 -> 3 : 1), break);
		when(!KEEP_SHORT_RUN, add_cards(got));
		got = 0
	}
	if
	:: got != 0 ->
		count = count - SIZE(got);
		when(LIST_BEFORE_BITS, list_page());
		atomic { owned = owned & ~got; eden = eden | got }
		when(!LIST_BEFORE_BITS, list_page());
		if
		:: _pid == 1 && SIZE(got) == 2 ->
			atomic { got = got & (got - 1); eden = eden & ~got; own(got) }
			supply(got)
		:: true
		fi
	:: else
	fi;
	atomic { card = 0; end = 0; got = 0; tries = 0; finished++ }
}

inline withdraw(word) {
	when(WITHDRAW_BY_STORE, seen = free & word);
	atomic { when(!WITHDRAW_BY_STORE, seen = free & word); free = free & ~word; own(seen); cards = cards | seen; seen = 0 }
}

active proctype collector() {
	byte cards, seen;
	atomic { eden = eden & ~8; own(8) }
	if
	:: holding && eden == 0 -> holding = false; when(eden != 0 && !NO_SECOND_LOOK, holding = true)
	:: else
	fi;
	supply(8);
	withdraw(3); withdraw(12);
	count = count - SIZE(cards);
	supply(cards);
	cards = 0;
	finished == 2;
	assert((free | eden) == 15 && !(free & eden) && count == SIZE(free) && (holding || eden == 0))
}
