/* Shares of a mark (native/assist.c, phases/shares.go). The driver lends some cards, and reads what is left of
 * them. It also has greys, and offers part of them in either of two shares. Two threads each wait twice, and
 * work meanwhile. A card or a grey may yield a further grey.
 * Checks that a share has one owner, SHARES-BACK, and that the driver is woken when it waits for one.
 *
 * unsafe: TAKE_BY_STORE TAKE_BACK_BY_STORE NO_RECALL_BEFORE_DRY NO_RECALL_OF_CARDS RETURNED_MEANS_READ
 * endless: NO_BELL NO_RECALL ONE_TRY
 */
#define SHARES 2

mtype = { RETURNED, OFFERED, TAKEN, RECALLED };
mtype state[SHARES] = RETURNED;
byte greys[SHARES], cards[SHARES], owners[SHARES];
byte unscanned = 6, unfound = 1, bell;

inline scan(from, to) {
	atomic { from--; unscanned--; if :: unfound > 0 -> unfound--; unscanned++; to++ :: true fi }
}

#define has_work(i) (greys[i] + cards[i] > 0)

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
			:: assert(has_work(i));
				if :: cards[i] > 0 -> scan(cards[i], greys[i]) :: greys[i] > 0 -> scan(greys[i], greys[i]) fi;
				if :: has_work(i) && state[i] == TAKEN :: break fi
			od;
			atomic { owners[i]--; mine = !has_work(i) }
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

inline await_share() {
	do
	:: rung = bell;
		recall();
		when(got, break);
		bell != rung
	od;
	atomic { got = false; rung = 0 }
}

active proctype driver() {
	byte held = 4, i, rung;
	bool out[SHARES], got;
	mtype seen, next;
	atomic { cards[0] = 2; out[0] = true; state[0] = OFFERED }
	if :: NO_RECALL_OF_CARDS :: else -> await_share() fi;
	do
	:: cards[0] > 0 && !RETURNED_MEANS_READ -> assert(owners[0] == 0); scan(cards[0], held)
	:: else -> cards[0] = 0; break
	od;
	do
	:: held > 0 ->
		scan(held, held);
		for (i : 0 .. SHARES - 1) {
			when(!out[i] && held > 1, atomic { greys[i] = held / 2; held = held - held / 2; out[i] = true }; state[i] = OFFERED)
		}
		i = 0
	:: held == 0 && (!out[0] && !out[1] || NO_RECALL_BEFORE_DRY) -> break
	:: else -> await_share()
	od;
	assert(unscanned == 0)
}
