/* How greys reach the marker while the gate is watched (gather and spill in native/greys.c, takeGreys in
 * phases/marker.go, TakeSpills in alloc/mutators.go). There are two blocks, on a stack, and beyond those a
 * bitmap of three levels. Three threads each load an object, and the marker finds the first for itself.
 * Checks that the mark ends, and with every object that a thread was told lives.
 *
 * The marker takes a bounded number of blocks at a time. Each thread may put one more on top meanwhile,
 * with an object that has just been marked, so the bound must allow for those.
 *
 * unsafe: TAKE_ONLY_ALL_BLOCKS DROP_WITHOUT_BLOCK FLAG_BEFORE_BIT CLEAR_FLAG_LAST CLEAR_PAGE_LAST
 */
#define BLOCKS 2
#define THREADS 3

mtype = { WATCHED, CLOSING, CLOSED };
mtype gate = WATCHED;
byte stack[BLOCKS], depth, spare = BLOCKS;
byte marked, kept, spills; /* sets of objects */
bool page_spilt, any_spilt;
byte finished;

inline flag_spill() { when(!page_spilt, page_spilt = true); when(!any_spilt, any_spilt = true) }

active [THREADS] proctype mutator() {
	byte object = (_pid == 0 -> 2 : 1);
	if
	:: !(marked & object) && gate != CLOSED ->
		if
		:: atomic { spare > 0 -> spare-- }
			atomic { stack[depth] = object; depth++ }
		:: true -> /* other threads may hold the blocks, or the kernel refuse them */
			when(FLAG_BEFORE_BIT, flag_spill());
			when(!DROP_WITHOUT_BLOCK, spills = spills | object);
			when(!FLAG_BEFORE_BIT, flag_spill())
		fi;
		atomic { when(gate != CLOSED, kept = kept | object); cas(gate, CLOSING, WATCHED) }
	:: else
	fi;
	atomic { object = 0; finished++ }
}

inline take_spills() {
	if
	:: any_spilt ->
		when(!CLEAR_FLAG_LAST, any_spilt = false);
		if
		:: page_spilt ->
			when(!CLEAR_PAGE_LAST, page_spilt = false);
			atomic { grey = grey | spills & ~marked; spills = 0 }
			when(CLEAR_PAGE_LAST, page_spilt = false)
		:: else
		fi;
		when(CLEAR_FLAG_LAST, any_spilt = false)
	:: else
	fi
}

inline take_greys() {
	take_spills();
	for (taken : 1 .. BLOCKS + (TAKE_ONLY_ALL_BLOCKS -> 0 : THREADS)) {
		atomic { when(depth == 0, break); depth--; grey = grey | stack[depth] & ~marked; stack[depth] = 0 }
		spare++
	}
	taken = 0
}

active proctype collector() {
	byte grey, taken;
	if :: grey = 1 :: true fi;
	do
	:: gate = CLOSING;
		do
		:: atomic { marked = marked | grey; grey = 0 }
			take_greys();
			when(grey == 0, break)
		od;
		atomic { when(gate == CLOSING, gate = CLOSED; break) }
	od;
	finished == THREADS;
	assert(!(kept & ~marked))
}
