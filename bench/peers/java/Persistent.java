import java.util.Arrays;

/** ../../persistent.c */
final class Persistent extends Worker {
    private static final int BITS = 4, BRANCHES = 1 << BITS, RECORD_WORDS = 8;
    private static final int SNAPSHOTS = 16, SNAPSHOT_EVERY = 1024, LAP_MASK = 15;
    private static final int KEY = 0, VERSION = 1;

    private final long keys = share(Peer.size);
    private final Object[] history = new Object[SNAPSHOTS];
    private Object newest;
    private int topShift;
    private long done;

    Persistent(int id) {
        super(id);
        while ((keys - 1) >> topShift >= BRANCHES) {
            topShift += BITS;
        }
        for (long key = 0; key < keys; key++) {
            newest = updated(newest, topShift, key);
        }
        history[0] = newest;
    }

    private void read(long[] record, long key, long version) {
        if (record[KEY] != key || record[VERSION] > version) {
            throw new IllegalStateException("a version of the map has changed");
        }
        checksum += record[VERSION];
    }

    private Object updated(Object old, int shift, long key) {
        if (shift < 0) {
            if (old != null) {
                read((long[]) old, key, done);
            }
            long[] record = new long[RECORD_WORDS];
            Arrays.fill(record, done);
            record[KEY] = key;
            return record;
        }
        int branch = (int) (key >> shift) & (BRANCHES - 1);
        Object[] node = (Object[]) old;
        Object child = updated(node == null ? null : node[branch], shift - BITS, key);
        Object[] copy = node == null ? new Object[BRANCHES] : node.clone();
        copy[branch] = child;
        return copy;
    }

    private void lookUp(Object node, long key, long version) {
        for (int shift = topShift; shift >= 0; shift -= BITS) {
            node = ((Object[]) node)[(int) (key >> shift) & (BRANCHES - 1)];
        }
        read((long[]) node, key, version);
    }

    @Override
    void run(long count) {
        long updates = share(count);
        for (long i = 1; i <= updates; i++) {
            long key = randomBelow(keys);
            long latest = ++done / SNAPSHOT_EVERY;
            newest = updated(newest, topShift, key);
            if (done % SNAPSHOT_EVERY == 0) {
                history[(int) (latest % SNAPSHOTS)] = newest;
            }
            if ((i & LAP_MASK) == 0) {
                long oldest = Math.max(latest - SNAPSHOTS + 1, 0);
                lookUp(history[(int) (oldest % SNAPSHOTS)], key, oldest * SNAPSHOT_EVERY);
                lap();
            }
        }
        operations += updates;
    }

    @Override
    void check() {
        for (long key = 0; key < keys; key++) {
            lookUp(newest, key, done);
        }
    }
}
