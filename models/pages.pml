/* Adding pages to the heap and taking them away (native/grow.c, release in alloc/release.go). One thread
 * wants a run of two pages and the other one page, while the collector releases a page that looks empty.
 * The kernel may refuse any page. A page has one card here.
 *
 * Checks that no page has two owners; that a page in use has memory, and is zero if it was said to be
 * fresh; that the heap never has more memory than its maximum; and that the accounts agree at the end.
 *
 * unsafe: SEIZE_BY_STORE KEEP_PART_OF_RUN CHARGE_BY_STORE KEEP_CHARGE RELEASE_BY_COUNT
 * unsafe: LET_GO_BEFORE_PUNCH UNCHARGE_BEFORE_PUNCH
 */
#define PAGES BOUND(3, 4)
#define MAX 2
#define BIT(page) (1 << (page))
#define RUN(from, to) (BIT(to) - BIT(from))
#define SIZE(set) (((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1))
#define WANT (2 - _pid)

byte capacity = MAX, charged = 1, finished;
byte taken = 1, backed = 1, written = 1, free = 1, used; /* sets of pages */

inline use(pages, fresh) {
	atomic {
		assert(!(used & (pages)) && (backed & (pages)) == (pages) && !(fresh && (written & (pages))));
		used = used | (pages); written = written | (pages)
	}
}

inline let_go(from, to) { for (page : from .. to - 1) { taken = taken & ~BIT(page) } }

inline seize_lowest() {
	for (first : 0 .. PAGES - WANT) {
		if
		:: !(taken & RUN(first, first + WANT)) ->
			for (end : first .. first + WANT - 1) {
				atomic { when((taken & BIT(end)) && !SEIZE_BY_STORE, break); taken = taken | BIT(end) }
			}
			when(end == first + WANT, break);
			when(!KEEP_PART_OF_RUN, let_go(first, end))
		:: else
		fi
	}
}

inline commit() {
	end = first;
	do
	:: seen = charged;
		when(seen + WANT > capacity, goto stopped);
		atomic { when(charged == seen || CHARGE_BY_STORE, charged = seen + WANT; break) }
	od;
	for (end : first .. first + WANT - 1) {
		if
		:: atomic { backed = backed | BIT(end); assert(SIZE(backed) <= MAX) }
		:: atomic { true -> when(!KEEP_CHARGE, charged = charged - (first + WANT - end)); seen = charged }
			capacity = seen;
			break
		fi
	}
stopped:
	seen = 0
}

active [2] proctype mutator() {
	byte first, end, page, seen;
	if
	:: atomic { _pid == 1 && (free & 1) -> free = free & ~1 }
		use(1, false)
	:: seize_lowest();
		if
		:: first + WANT <= PAGES ->
			commit();
			let_go(end, first + WANT);
			if :: end == first + WANT -> use(RUN(first, end), true) :: else -> free = free | RUN(first, end) fi
		:: else
		fi
	fi;
	atomic { first = 0; end = 0; page = 0; finished++ }
}

active proctype collector() {
	if
	:: free & 1 ->
		atomic { when(!(free & 1) && !RELEASE_BY_COUNT, goto kept); free = free & ~1 }
		when(LET_GO_BEFORE_PUNCH, taken = taken & ~1);
		when(UNCHARGE_BEFORE_PUNCH, charged--);
		atomic { backed = backed & ~1; written = written & ~1 }
		when(!LET_GO_BEFORE_PUNCH, taken = taken & ~1);
		when(!UNCHARGE_BEFORE_PUNCH, charged--)
	:: else
	fi;
kept:	finished == 2;
	assert(taken == backed && backed == (free | used) && charged == SIZE(backed))
}
