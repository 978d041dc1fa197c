/* Claiming room from a cursor, and giving back the unused end (native/cursor.c), as two mutators and
 * the collector do when they copy. Checks that no word is given out twice, that a page which lost the
 * race for the cursor is freed, and that nobody fails while the cursor has room.
 *
 * unsafe: CLAIM_BY_STORE UNCLAIM_BY_STORE KEEP_LOSING_PAGE NO_SECOND_LOOK
 * endless: RETRY_WITHOUT_RELOAD
 */
#define WORDS 2 /* in a page */
#define NONE 9
#define AT(page, used) (((page) + 1) * 4 + (used))
#define PAGE(cursor) ((cursor) / 4 - 1)
#define USED(cursor) ((cursor) == 0 -> WORDS : (cursor) % 4)

byte cursor, taken, installed, given, finished; /* the middle three are sets, of pages or words */

inline take_page() {
	atomic {
		if
		:: !(taken & 1) -> fresh = 0; taken = taken | 1
		:: taken == 1 -> fresh = 1; taken = 3
		:: else
		fi
	}
}

/* Sets `from` and `to` to the cursors at the two ends of the claim, or leaves them zero. */
inline claim(most) {
	seen = cursor;
	do
	:: true ->
		when(USED(seen) == WORDS && fresh == NONE, take_page());
		if
		:: USED(seen) == WORDS && fresh == NONE ->
			atomic { when(seen == cursor || NO_SECOND_LOOK, assert(USED(cursor) == WORDS); break) }
			seen = cursor
		:: else ->
			atomic {
				if
				:: cursor == seen || CLAIM_BY_STORE ->
					from = (USED(seen) == WORDS -> AT(fresh, 0) : seen);
					to = (USED(from) + most > WORDS -> AT(PAGE(from), WORDS) : from + most);
					cursor = to;
					installed = installed | 1 << PAGE(to);
					break
				:: else -> when(!RETRY_WITHOUT_RELOAD, seen = cursor)
				fi
			}
		fi
	od;
	atomic {
		when(fresh != NONE && fresh != PAGE(to) && !KEEP_LOSING_PAGE, taken = taken & ~(1 << fresh));
		fresh = NONE; seen = 0
	}
}

inline use_word() {
	atomic {
		assert(!(given & 1 << PAGE(from) * WORDS + USED(from)));
		given = given | 1 << PAGE(from) * WORDS + USED(from);
		from++
	}
}

/* A mutator claims for one chunk, and the collector, process 2, for the rest of its page. */
active [3] proctype copier() {
	byte seen, from, to, round, fresh = NONE;
	for (round : 1 .. (_pid == 0 -> 1 : BOUND(1, 2))) {
		claim((_pid == 2 -> 2 : 1));
		do
		:: from < to -> use_word()
		:: true -> break /* another's copy won */
		od;
		atomic { when(from < to && (cursor == to || UNCLAIM_BY_STORE), cursor = from); from = 0; to = 0 }
	}
	atomic { finished++; assert(finished < 3 || taken == installed) }
}
