/* The lock-free lists of blocks, roster entries and root stacks (native/blocks.c). Two mutators and
 * the collector pop numbers and push them back, so a head can come round to the same number over
 * another link. Checks that no number has two holders and none is lost. The count does not wrap here.
 *
 * unsafe: NO_COUNT LINK_ONCE
 * endless: RETRY_WITHOUT_RELOAD
 */
#define HEAD(changes, top) ((changes) * 4 + (top))
#define TOP(head) ((head) % 4)
#define CHANGED(head, top) HEAD((NO_COUNT -> 0 : (head) / 4 + 1), top)

byte head = 1, finished;
byte link[4] = { 0, 2, 3, 0 };
bool held[4];

inline swap_head(top) {
	if
	:: head == seen -> head = CHANGED(seen, top); won = true
	:: else -> when(!RETRY_WITHOUT_RELOAD, seen = head)
	fi
}

inline pop(number) {
	seen = head;
	do
	:: TOP(seen) == 0 -> break
	:: else ->
		next = link[TOP(seen)];
		atomic {
			swap_head(next);
			next = 0;
			when(won, number = TOP(seen); assert(!held[number]); held[number] = true; break)
		}
	od;
	seen = 0; won = false
}

inline push(number) {
	seen = head;
	link[number] = TOP(seen);
	do
	:: atomic { swap_head(number); when(won, held[number] = false; break) }
		when(!LINK_ONCE, link[number] = TOP(seen))
	od;
	number = 0; seen = 0; won = false
}

active [3] proctype user() {
	byte seen, next, first, second, round;
	bool won;
	for (round : 1 .. (_pid == 0 -> BOUND(1, 2) : 1)) {
		pop(first);
		when(_pid == 2, pop(second));
		when(first != 0, push(first));
		when(second != 0, push(second))
	}
	atomic {
		finished++;
		first = TOP(head);
		assert(finished < 3 || first && link[first] && link[link[first]] && !link[link[link[first]]]);
		first = 0
	}
}
