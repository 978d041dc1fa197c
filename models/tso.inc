/* x86 store buffering for two mutators over the byte array `mem`. A store waits in its thread's
 * queue and reaches memory in order at any later time. A thread reads its own newest store.
 */
chan buffer[2] = [4] of { byte, byte };
byte mem[8], queued[16], newest[16];

inline put(at, v) {
	atomic { buffer[_pid]!at, v; queued[8 * _pid + at]++; newest[8 * _pid + at] = v }
}

#define GET(at) (queued[8 * _pid + (at)] > 0 -> newest[8 * _pid + (at)] : mem[at])

inline fence() { empty(buffer[_pid]) }

proctype memory() {
	byte at, v;
end:	do
	:: atomic { buffer[0]?at, v; mem[at] = v; queued[at]--; at = 0; v = 0 }
	:: atomic { buffer[1]?at, v; mem[at] = v; queued[8 + at]--; at = 0; v = 0 }
	od
}
