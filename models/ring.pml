/* Waking the collector when allocation reaches a total (gcd_count_allocation in native/cards.c, drive
 * and sleep in phases/driver.go). Each side stores its word and then loads the other's. The collector
 * has no timeout here, so it never ends if it sleeps through a total that is due.
 *
 * endless: NO_RECHECK RING_AT_BEFORE_ADD DISARM_BY_STORE_AFTER_BELL COUNT_AFTER_RECHECK
 */
#include "event.inc"
#define NONE 99
#define TOTAL BOUND(3, 5)

byte allocated, ring_at = NONE, bell;

active [2] proctype mutator() {
	byte round, total, seen;
	for (round : 1 .. (TOTAL + _pid) / 2) {
		when(RING_AT_BEFORE_ADD, seen = ring_at);
		atomic { allocated++; total = allocated }
		when(!RING_AT_BEFORE_ADD, seen = ring_at);
		if
		:: total >= seen && DISARM_BY_STORE_AFTER_BELL -> signal(bell); ring_at = NONE
		:: else ->
			atomic { when(total < seen || ring_at != seen, goto quiet); ring_at = NONE }
			signal(bell)
		fi;
quiet:		total = 0; seen = 0
	}
}

active proctype collector() {
	byte due = 1;
	do
	:: due > TOTAL -> break
	:: else ->
		read_count(bell);
		if
		:: allocated >= due -> if :: due++ :: due = due + 2 fi
		:: else ->
			ring_at = due;
			when(allocated < due || NO_RECHECK, when(COUNT_AFTER_RECHECK, read_count(bell)); SIGNALLED(bell))
		fi
	od
}
