/* The page allocator (native/pages.c). Threads take a single page or a run of two, while the
 * collector commits a page ahead or releases a spare one. Checks that no page has two owners,
 * that an owned page has memory, and that the budgets match the bitmaps.
 * A taker may run out of patience, so this does not show that a charge always gets its page.
 *
 * unsafe: SEIZE_BY_STORE NO_RECHECK KEEP_PART_OF_RUN RELEASE_UNCHECKED
 */
#define PAGES 3
#define PATIENCE 2
#define NONE 9
#define BIT(page) (1 << (page))
#define COUNT(bits) (((bits) & 1) + ((bits) >> 1 & 1) + ((bits) >> 2 & 1))
#define SPARE (7 & ~taken & committed)
#define UNCOMMITTED (7 & ~taken & ~committed)
#define LOWEST(bits) ((bits) & 1 -> 0 : ((bits) & 2 -> 1 : ((bits) & 4 -> 2 : NONE)))
#define HIGHEST(bits) ((bits) & 4 -> 2 : ((bits) & 2 -> 1 : ((bits) & 1 -> 0 : NONE)))
#define IS_COMMITTED(page) ((committed & BIT(page)) != 0)

byte capacity = 2, taken, committed = 1, used, committed_count = 1, owned, finished;

inline seize(p) { atomic { ok = !(taken & BIT(p)) || SEIZE_BY_STORE; taken = taken | BIT(p) } }

inline let_go(bits) { taken = taken & ~(bits) }

inline add_within(total, count) { atomic { ok = total + count <= capacity; when(ok, total = total + count) } }

inline seize_lowest(spare) {
	do
	:: page = LOWEST((spare -> SPARE : UNCOMMITTED));
		when(page == NONE, break);
		seize(page);
		when(ok, when(IS_COMMITTED(page) == spare || NO_RECHECK, break); let_go(BIT(page)))
	od
}

inline commit(p) {
	add_within(committed_count, 1);
	when(ok, committed = committed | BIT(p))
}

inline commit_spare() {
	seize_lowest(false);
	when(page != NONE, commit(page); let_go(BIT(page)))
}

inline release_spare() {
	page = HIGHEST(SPARE);
	when(page != NONE, seize(page));
	if
	:: page != NONE && ok ->
		when(IS_COMMITTED(page) || RELEASE_UNCHECKED, committed = committed & ~BIT(page); committed_count--);
		let_go(BIT(page))
	:: else
	fi
}

inline use_and_free(bits, count) {
	atomic { assert(!(owned & (bits)) && (committed & (bits)) == (bits)); owned = owned | (bits) }
	atomic { assert((committed & (bits)) == (bits)); owned = owned & ~(bits); let_go(bits) }
	used = used - count
}

inline take_page() {
	for (tries : 1 .. PATIENCE) {
		seize_lowest(true);
		when(page != NONE, break);
		commit_spare();
		page = NONE
	}
	if :: page != NONE -> use_and_free(BIT(page), 1) :: else -> used-- fi
}

/* make_zero: a run's page is committed in the place of a spare one. */
inline back(p) {
	for (tries : 1 .. PATIENCE) {
		ok = IS_COMMITTED(p);
		when(!ok, commit(p));
		when(ok, break);
		release_spare();
		ok = false
	}
}

inline take_run() {
	page = PAGES - 1;
	do
	:: page == 0 -> used = used - 2; break
	:: else ->
		page--;
		ok = !(taken & 3 << page);
		when(ok, seize(page));
		when(ok, seize(page + 1); when(!ok && !KEEP_PART_OF_RUN, let_go(BIT(page))));
		if
		:: ok ->
			first = page;
			back(first);
			when(ok, back(first + 1));
			if :: ok -> use_and_free(3 << first, 2) :: else -> let_go(3 << first); used = used - 2 fi;
			break
		:: else
		fi
	od
}

active [2] proctype mutator() {
	byte page, first, tries;
	bool ok;
	if
	:: true -> add_within(used, 1); when(ok, take_page())
	:: _pid == 1 -> add_within(used, 2); when(ok, take_run())
	fi;
	atomic { page = 0; first = 0; tries = 0; ok = false; finished++ }
}

active proctype collector() {
	byte page;
	bool ok;
	if
	:: true -> commit_spare()
	:: true -> release_spare()
	:: DEEP -> capacity = 3; commit_spare(); release_spare()
	:: DEEP -> release_spare(); capacity = 3; commit_spare()
	fi;
	page = 0; ok = false;
	finished == 2;
	assert(taken == 0 && used == 0 && committed_count == COUNT(committed))
}
