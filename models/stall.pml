/* The queue for room (take_room and settle in native/allocate.c, gcd_queue_for_room in native/stall.c,
 * phases/stall.go). Thread 0 asks for one unit and thread 1 for the whole heap of two. What a thread
 * gets is invisible to a mark until it has settled it, and is then garbage, or live for good.
 *
 * Checks that every request is answered; IN-TURN, that no request is served before one that was waiting
 * when it began; and that a request is refused only if it does not fit beside what is live.
 *
 * unsafe: PASS_QUEUE NEWEST_FIRST IGNORE_TAKERS IGNORE_GRANTS
 * endless: NO_BELL NO_BELL_AFTER_SETTLING NO_SIGNAL_AFTER_VERDICT COUNT_AFTER_STATE
 */
#include "event.inc"
#define CAPACITY 2
#define WANT(t) ((t) + 1)
#define NO_REQUEST 0
#define TAKING 1
#define REFUSED 2
#define FIRST_TICKET 3
#define WAITS(t) (state[t] >= FIRST_TICKET)
#define ANY_TAKING ((state[0] == TAKING || state[1] == TAKING) && !IGNORE_TAKERS)

byte free, garbage = CAPACITY, live, allocated;
byte state[2], tickets, queued, bell, progress, finished;
byte behind[2]; /* the ticket that the other thread was waiting with when this one's request began */

inline take(t) {
	atomic {
		served = free >= WANT(t);
		when(served, free = free - WANT(t); assert(behind[t] == 0 || state[1 - t] != behind[t]))
	}
}

inline queue_for_room() {
	atomic { tickets++; ticket = FIRST_TICKET + tickets }
	queued++;
	state[_pid] = ticket;
	when(!NO_BELL, signal(bell));
	do
	:: when(!COUNT_AFTER_STATE, read_count(progress));
		when(state[_pid] != ticket, break);
		when(COUNT_AFTER_STATE, read_count(progress));
		SIGNALLED(progress)
	od;
	atomic { served = state[_pid] == TAKING; ticket = 0 }
}

active [2] proctype mutator() {
	byte ticket, round;
	bool served;
	for (round : 1 .. (_pid == 0 -> BOUND(1, 2) : 1)) {
		atomic { state[_pid] = TAKING; behind[_pid] = (WAITS(1 - _pid) -> state[1 - _pid] : 0) }
		when(queued == 0 || PASS_QUEUE, take(_pid));
		if :: served -> allocated++ :: else -> queue_for_room() fi;
		atomic {
			if
			:: served -> garbage = garbage + WANT(_pid)
			:: served -> live = live + WANT(_pid)
			:: else
			fi
		}
		atomic { state[_pid] = NO_REQUEST; behind[_pid] = 0 }
		when(served && queued > 0 && !NO_BELL_AFTER_SETTLING, signal(bell));
		served = false
	}
	finished++
}

/* The records are read one by one, and again if they changed meanwhile. */
inline find_first() {
	do
	:: seen = state[0];
		atomic {
			head = (WAITS(1) && (seen < FIRST_TICKET || (state[1] < seen) != NEWEST_FIRST) -> 1 : 0);
			head_ticket = (head == 1 -> state[1] : (seen >= FIRST_TICKET -> seen : 0));
			when(seen == state[0] || !WAITS(0), seen = 0; break)
		}
	od
}

inline answer(with) { queued--; state[head] = with }

/* Leaves the first that is still waiting in `head`, if head_ticket is not 0. */
inline serve() {
	do
	:: find_first();
		when(head_ticket == 0, break);
		take(head);
		when(!served, break);
		atomic { allocated++; served = false }
		answer(TAKING);
		signal(progress)
	od
}

/* It frees what was garbage when it began, and attends to the queue meanwhile. */
inline collect() {
	condemned = garbage;
	if :: serve() :: true fi;
	atomic { garbage = garbage - condemned; free = free + condemned; condemned = 0 }
}

inline compact_for() {
	do
	:: read_count(bell);
		if :: queued > 0 && ANY_TAKING -> SIGNALLED(bell) :: else -> break fi
	od;
	atomic { allocated_before = allocated; tickets_before = tickets }
	unseen = ANY_TAKING;
	collect();
	do
	:: serve();
		when(head_ticket == 0 || unseen || ANY_TAKING, break);
		when(allocated != allocated_before && !IGNORE_GRANTS || head_ticket > FIRST_TICKET + tickets_before, break);
		assert(live + WANT(head) > CAPACITY);
		answer(REFUSED);
		when(!NO_SIGNAL_AFTER_VERDICT, signal(progress))
	od;
	atomic { allocated_before = 0; tickets_before = 0; unseen = false }
}

active proctype collector() {
	byte seen, head, head_ticket, condemned, allocated_before, tickets_before;
	bool served, unseen;
	do
	:: read_count(bell);
		serve();
		if
		:: head_ticket != 0 ->
			if :: collect(); serve() :: true fi; /* the cheaper remedies */
			when(head_ticket != 0, compact_for())
		:: else -> if :: SIGNALLED(bell) :: finished == 2 -> break fi
		fi
	od;
	assert(queued == 0 && free + garbage + live == CAPACITY)
}
