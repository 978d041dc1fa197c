/* The self-pointing log (gcd_remember in native/gcd_inline.h, gcd_log_overflow in native/log.c, chains
 * in refine/logs.go). A thread appends with a plain store, and the collector reads and recycles buffers
 * behind it; both add to the end of the chain. Checks that each entry is read once and in order, unless
 * its thread found no buffer and marked the card itself, and that no buffer drops out of a chain.
 * The threads share only the supply of buffers.
 *
 * unsafe: RECYCLE_AT_LINK APPEND_BY_STORE LINK_BEFORE_RESET
 */
#define BUFFERS 4
#define CELLS 8
#include "tso.inc"

/* Buffer b is one entry, mem[2 * b], and a link. A word holds an address, or else one of these. */
#define LINK(word) ((word) | 1)
#define FAULTS(word) (50 + (word) / 2) /* the buffer's own number */
#define ENTRY(n) (100 + (n))
#define IS_ADDRESS(value) ((value) < CELLS)
#define WRITTEN(word) (mem[word] != (word))

byte made = 2, logged[2], read[2], finished;
bool ready;

inline append(from, added, by_store) {
	walk = LINK(from);
	do
	:: atomic { when(mem[walk] == FAULTS(walk) || by_store, mem[walk] = added; walk = 0; break) }
		walk = LINK(mem[walk])
	od
}

/* Leaves `log` as it is if no buffer is left. */
inline overflow() {
	fence();
	last = 2 * (log - 50);
	if
	:: !IS_ADDRESS(mem[LINK(last)]) ->
		atomic { fresh = 2 * made; when(made < BUFFERS, made++) }
		when(fresh < CELLS, append(last, fresh, APPEND_BY_STORE); log = mem[LINK(last)])
	:: else -> log = mem[LINK(last)]
	fi;
	last = 0; fresh = 0
}

active [2] proctype mutator() {
	byte log = 2 * _pid, round, last, fresh, walk;
	ready;
	for (round : 1 .. (_pid == 0 -> BOUND(4, 5) : BOUND(1, 2))) {
		when(!IS_ADDRESS(log), overflow());
		if
		:: IS_ADDRESS(log) -> atomic { put(log, ENTRY(logged[_pid])); logged[_pid]++ }; log = mem[log + 1]
		:: else
		fi
	}
	fence();
	finished++
}

inline recycle(spent, chain) {
	when(!LINK_BEFORE_RESET, mem[spent] = spent);
	mem[LINK(spent)] = FAULTS(spent);
	append(chain, spent, false);
	when(LINK_BEFORE_RESET, mem[spent] = spent)
}

#define AT_LINK(t) (next[t] % 2 == 1)
#define CAN_FOLLOW(t) (IS_ADDRESS(mem[next[t]]) && (WRITTEN(mem[next[t]]) || RECYCLE_AT_LINK))
#define HAS_WORK(t) (AT_LINK(t) -> CAN_FOLLOW(t) : WRITTEN(next[t]))

inline drain_step(t) {
	if
	:: AT_LINK(t) -> following = mem[next[t]]; recycle(next[t] - 1, following); next[t] = following; following = 0
	:: else -> atomic { assert(mem[next[t]] == ENTRY(read[t])); read[t]++; next[t]++ }
	fi
}

inline count_chain(t) {
	walk = next[t];
	do :: IS_ADDRESS(walk) -> made--; walk = mem[LINK(walk)] :: else -> break od
}

active proctype collector() {
	byte next[2], following, walk;
	atomic {
		for (walk : 0 .. CELLS - 1) { mem[walk] = (walk % 2 -> FAULTS(walk) : walk) }
		walk = 0; next[1] = 2; ready = true;
		run memory()
	}
	do
	:: HAS_WORK(0) -> drain_step(0)
	:: HAS_WORK(1) -> drain_step(1)
	:: finished == 2 && !HAS_WORK(0) && !HAS_WORK(1) -> break
	od;
	atomic {
		count_chain(0); count_chain(1);
		assert(made == 0 && read[0] == logged[0] && read[1] == logged[1])
	}
}
