/* x86 store buffering for processes 0 to 2 over the byte array `mem`, of CELLS cells. A store waits
 * in its thread's queue and reaches memory in order at any later time, at most four behind.
 * A thread reads its own newest store. A locked instruction, which any sequentially consistent
 * store is, needs a fence().
 */
chan buffer[3] = [4] of { byte, byte };
byte mem[CELLS], queued[3 * CELLS], newest[3 * CELLS];

#define OWN(at) (CELLS * _pid + (at))
#define GET(at) (queued[OWN(at)] > 0 -> newest[OWN(at)] : mem[at])

inline put(at, v) { atomic { buffer[_pid]!at, v; newest[OWN(at)] = v; queued[OWN(at)]++ } }

inline fence() { empty(buffer[_pid]) }

inline retire(t) {
	d_step {
		buffer[t]?at, v;
		mem[at] = v;
		at = CELLS * t + at;
		queued[at]--;
		when(queued[at] == 0, newest[at] = 0);
		at = 0; v = 0
	}
}

proctype memory() {
	byte at, v;
end:	do :: retire(0) :: retire(1) :: retire(2) od
}
