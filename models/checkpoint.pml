/* The checkpoint (native/thread.c, zero_more in native/allocate.c, phases/checkpoint.go).
 *
 * Checks ALL-FLIPPED: once `pending` is zero, no thread uses the heap under the old phase, and the
 * collector has the mark work that threads had before. Threads park, unpark and refill their buffers
 * at any moment, and otherwise answer only when their limit is zero, so a lost request never ends.
 *
 * unsafe: PHASE_BEFORE_STATUS NO_HOLD LEAVE_PARKED_BLOCK TAKE_BLOCK_BY_STORE
 * endless: LIMIT_AFTER_STATUS PARK_BY_STORE REFILL_WITHOUT_RECHECK NO_BELL
 */
#include "event.inc"
#define PARKED 0
#define WITH_BLOCK 1 /* parked, with an unfinished mark block in the status word */
#define RUNNING 2
#define ASKED 3

byte status[2], phase, mine[2], pending, bell;
bool limit_zero[2], in_heap[2], done;
bool holds[2] = true, handed_over[2]; /* each thread starts with one block */

#define FLIPPED(t, p) (!in_heap[t] || mine[t] >= (p))

inline hand_over(t) { assert(!handed_over[t]); handed_over[t] = true }

inline answer() {
	do
	:: true ->
		when(!LIMIT_AFTER_STATUS, limit_zero[_pid] = false);
		asked = status[_pid] == ASKED;
		atomic { if :: mine[_pid] != phase -> mine[_pid] = phase; asked = false :: else -> break fi }
	od;
	if
	:: asked ->
		atomic { asked = false; when(holds[_pid], holds[_pid] = false; hand_over(_pid)) }
		status[_pid] = RUNNING;
		atomic { pending--; last = pending == 0 }
		atomic { when(last && !NO_BELL, signal(bell)); last = false }
	:: else
	fi;
	when(LIMIT_AFTER_STATUS, limit_zero[_pid] = false)
}

inline park() {
	in_heap[_pid] = false;
	do
	:: atomic { status[_pid] == RUNNING || PARK_BY_STORE -> status[_pid] = holds[_pid]; holds[_pid] = false; break }
	:: atomic { status[_pid] != RUNNING && !PARK_BY_STORE } -> answer()
	od
}

inline unpark() {
	when(PHASE_BEFORE_STATUS, mine[_pid] = phase);
	atomic { holds[_pid] = status[_pid] == WITH_BLOCK; status[_pid] = RUNNING }
	when(!PHASE_BEFORE_STATUS, answer());
	in_heap[_pid] = true
}

inline refill() {
	limit_zero[_pid] = false;
	when(!REFILL_WITHOUT_RECHECK && status[_pid] == ASKED, limit_zero[_pid] = true)
}

active [2] proctype mutator() {
	bool asked, last;
	byte spare = BOUND(1 - _pid, 1);
	atomic { status[_pid] = RUNNING; in_heap[_pid] = true }
	do
	:: limit_zero[_pid] -> answer()
	:: spare > 0 -> spare--; answer(); refill()
	:: spare > 0 -> spare--; park(); unpark()
	:: done -> break
	od
}

inline ask(t) {
	do
	:: status[t] == RUNNING ->
		pending++;
		atomic { when(status[t] == RUNNING, status[t] = ASKED; asked[t] = true; break) }
		pending--
	:: status[t] == WITH_BLOCK ->
		when(LEAVE_PARKED_BLOCK, break);
		atomic { when(status[t] == WITH_BLOCK || TAKE_BLOCK_BY_STORE, status[t] = PARKED; hand_over(t); break) }
	:: status[t] == PARKED -> break
	od
}

active proctype collector() {
	bool asked[2];
	(status[0] != PARKED && status[1] != PARKED);
	do
	:: phase < 2 ->
		pending = !NO_HOLD;
		phase++;
		ask(0); ask(1);
		when(!NO_HOLD, pending--);
		when(asked[0], limit_zero[0] = true; asked[0] = false);
		when(asked[1], limit_zero[1] = true; asked[1] = false);
		do
		:: read_count(bell); if :: pending == 0 -> break :: else -> SIGNALLED(bell) fi
		od;
		assert(FLIPPED(0, phase) && FLIPPED(1, phase) && handed_over[0] && handed_over[1])
	:: else -> break
	od;
	done = true
}

/* What a thread that has flipped concludes from `pending` before it moves an object. */
active proctype observer() {
end:	atomic { pending == 0 && !(FLIPPED(0, mine[1]) && FLIPPED(1, mine[0])) -> assert(false) }
}
