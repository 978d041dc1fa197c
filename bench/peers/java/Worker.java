import java.nio.ByteBuffer;
import java.nio.LongBuffer;
import java.util.Arrays;

/** One thread's part of a workload, as in ../../workload.h. */
abstract class Worker {
    static final int BUCKETS = 32 * 40;
    private static final long WARM_UP_WAIT = 150, LEAST_HICCUP = 10_000;
    private static final int MOST_HICCUPS = 1 << 18;

    final int id;
    final long[] latencies = new long[BUCKETS];
    /** As in ../../harness.h, and outside the heap. Every thread notes them, in the warm-up too, lest the code deoptimise. */
    final LongBuffer hiccups;
    int hiccupCount;
    long checksum, operations, lapStart, usual;
    private long random, nextDue, interval, lapEnd, hiccup = LEAST_HICCUP;
    private long warming = -1; // a mask, since a branch that changes its way would deoptimise

    Worker(int id) {
        this.id = id;
        random = id + 1;
        hiccups = ByteBuffer.allocateDirect(2 * Long.BYTES * (id == 0 ? MOST_HICCUPS : 1)).asLongBuffer();
    }

    abstract void run(long count);

    void check() {}

    final long share(long total) {
        return (total + Peer.threads - 1 - id) / Peer.threads;
    }

    final long randomBelow(long bound) {
        random = random * 6364136223846793005L + 1442695040888963407L;
        return (random >>> 32) * bound >>> 32;
    }

    /** The warm-up waits a moment too, or the compiler would leave the wait out and deoptimise later. */
    final void awaitTurn() {
        if (Peer.rate == 0) {
            return;
        }
        lapStart = nextDue + ((lapStart + WARM_UP_WAIT - nextDue) & warming);
        nextDue += interval;
        while (System.nanoTime() < lapStart) {
            Thread.onSpinWait();
        }
    }

    final void lap() {
        long now = System.nanoTime();
        long ns = now - lapStart;
        int shift = Math.max(58 - Long.numberOfLeadingZeros(ns), 0);
        latencies[(int) Math.min(shift * 32 + (ns >>> shift), BUCKETS - 1)]++;
        long start = Math.max(lapStart, lapEnd);
        if (now - start > hiccup) {
            hiccups.put(2 * hiccupCount, start).put(2 * hiccupCount + 1, now - start);
            hiccupCount = Math.min(hiccupCount + 1, hiccups.capacity() / 2 - 1);
        }
        lapStart = lapEnd = now;
    }

    private long medianLatency() {
        long half = Arrays.stream(latencies).sum() / 2;
        int bucket = 0;
        for (long seen = latencies[0]; seen < half; seen += latencies[bucket]) {
            bucket++;
        }
        int shift = Math.max(bucket / 32 - 1, 0);
        return (long) (bucket - shift * 32) << shift;
    }

    final void warmUp(long count) {
        lapStart = nextDue = System.nanoTime();
        run(count);
    }

    final void startClock() {
        usual = medianLatency();
        hiccup = 4 * usual + LEAST_HICCUP;
        hiccupCount = 0;
        Arrays.fill(latencies, 0);
        operations = 0;
        warming = 0;
        interval = Peer.rate == 0 ? 0 : Peer.threads * 1_000_000_000 / Peer.rate;
        lapStart = nextDue = System.nanoTime();
    }
}
