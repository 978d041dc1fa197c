/* Shares of a mark (native/assist.c, phases/shares.go). The driver has some greys, and offers part of them
 * in either of two shares. Two threads each wait twice, and mark meanwhile. Scanning a grey may yield another.
 * Checks that a share has one owner, SHARES-BACK, and that the driver is woken when it waits for one.
 *
 * unsafe: TAKE_BY_STORE TAKE_BACK_BY_STORE NO_RECALL_BEFORE_DRY
 * endless: NO_BELL NO_RECALL ONE_TRY
 */
#define SHARES 2

mtype = { RETURNED, OFFERED, TAKEN, RECALLED };
mtype state[SHARES] = RETURNED;
byte greys[SHARES], owners[SHARES];
byte unscanned = 4, unfound = 1, bell;

inline scan(count) {
	atomic { count--; unscanned--; if :: unfound > 0 -> unfound--; unscanned++; count++ :: true fi }
}

inline own(i) { atomic { assert(owners[i] == 0); owners[i]++ } }

active [2] proctype mutator() {
	byte i, turn;
	bool mine, recalled;
	for (turn : 1 .. 2) {
		for (i : 0 .. SHARES - 1) {
			if
			:: state[i] == OFFERED -> atomic { mine = state[i] == OFFERED || TAKE_BY_STORE; when(mine, state[i] = TAKEN) }
			:: else
			fi;
			when(mine, break)
		}
		if
		:: mine ->
			own(i);
			do
			:: assert(greys[i] > 0); scan(greys[i]);
				if :: greys[i] > 0 && state[i] == TAKEN :: break fi
			od;
			atomic { owners[i]--; mine = greys[i] == 0 }
			atomic { when(!mine, mine = state[i] != TAKEN; cas(state[i], TAKEN, OFFERED)) }
			when(mine, atomic { recalled = state[i] == RECALLED; state[i] = RETURNED; mine = false });
			when(recalled && !NO_BELL, atomic { bell++; recalled = false })
		:: else
		fi;
		i = 0
	}
}

/* recallShare, without the wait */
inline recall() {
	for (i : 0 .. SHARES - 1) {
		do
		:: out[i] ->
			seen = state[i];
			next = (seen == OFFERED -> RETURNED : (seen == TAKEN && !NO_RECALL -> RECALLED : seen));
			atomic {
				got = next == seen || state[i] == seen || TAKE_BACK_BY_STORE;
				when(got && next != seen, state[i] = next)
			}
			when(got || ONE_TRY, got = got && next == RETURNED; break)
		:: else -> break
		od;
		when(got, atomic { assert(owners[i] == 0); held = held + greys[i]; greys[i] = 0; out[i] = false }; break)
	}
	atomic { i = 0; seen = 0; next = 0 }
}

active proctype driver() {
	byte held = 4, i, rung;
	bool out[SHARES], got;
	mtype seen, next;
	do
	:: held > 0 ->
		scan(held);
		for (i : 0 .. SHARES - 1) {
			when(!out[i] && held > 1, atomic { greys[i] = held / 2; held = held - held / 2; out[i] = true }; state[i] = OFFERED)
		}
		i = 0
	:: held == 0 && (!out[0] && !out[1] || NO_RECALL_BEFORE_DRY) -> break
	:: else ->
		do
		:: rung = bell;
			recall();
			when(got, break);
			bell != rung
		od;
		atomic { got = false; rung = 0 }
	od;
	assert(unscanned == 0)
}
