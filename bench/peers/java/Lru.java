/** ../../lru.c */
final class Lru extends Worker {
    private static final int KEYS_AN_ENTRY = 2, LEAST_WORDS = 2, LENGTHS = 256, LAP_MASK = 15;

    private static final class Entry {
        Entry chain, newer, older;
        long[] value;
        long key;
    }

    private final Entry[] buckets;
    private final Entry ring = new Entry();

    Lru(int id) {
        super(id);
        buckets = new Entry[(int) share(Peer.size)];
        ring.newer = ring.older = ring;
        for (long i = 0; i < buckets.length; i++) {
            insert(i * KEYS_AN_ENTRY);
        }
    }

    private int bucket(long key) {
        return (int) ((key * 0x9e3779b97f4a7c15L >>> 32) * buckets.length >>> 32);
    }

    private static void leaveRing(Entry entry) {
        entry.newer.older = entry.older;
        entry.older.newer = entry.newer;
    }

    private void putFirst(Entry entry) {
        Entry first = ring.older;
        entry.newer = ring;
        entry.older = first;
        first.newer = entry;
        ring.older = entry;
    }

    private void insert(long key) {
        long[] value = new long[LEAST_WORDS + (int) randomBelow(LENGTHS)];
        for (int i = 0; i < value.length; i++) {
            value[i] = key + i;
        }
        int bucket = bucket(key);
        Entry entry = new Entry();
        entry.value = value;
        entry.key = key;
        entry.chain = buckets[bucket];
        buckets[bucket] = entry;
        putFirst(entry);
    }

    private void evict() {
        Entry last = ring.newer;
        int bucket = bucket(last.key);
        Entry before = buckets[bucket];
        if (before == last) {
            buckets[bucket] = last.chain;
        } else {
            while (before.chain != last) {
                before = before.chain;
            }
            before.chain = last.chain;
        }
        leaveRing(last);
        last.chain = last.newer = last.older = null;
    }

    private Entry find(long key) {
        Entry entry = buckets[bucket(key)];
        while (entry != null && entry.key != key) {
            entry = entry.chain;
        }
        return entry;
    }

    private void readValue(Entry entry) {
        long[] value = entry.value;
        if (value[0] != entry.key || value[value.length - 1] != entry.key + value.length - 1) {
            throw new IllegalStateException("an entry has the wrong value");
        }
        checksum += entry.key + value.length;
    }

    private void request() {
        long key = randomBelow((long) buckets.length * KEYS_AN_ENTRY);
        Entry entry = find(key);
        if (entry != null) {
            readValue(entry);
            leaveRing(entry);
            putFirst(entry);
        } else {
            evict();
            insert(key);
        }
    }

    @Override
    void run(long count) {
        long requests = share(count);
        for (long i = 1; i <= requests; i++) {
            request();
            if ((i & LAP_MASK) == 0) {
                lap();
            }
        }
        operations += requests;
    }

    @Override
    void check() {
        Entry entry = ring.older;
        long count = 0;
        for (; entry != ring && find(entry.key) == entry; entry = entry.older) {
            readValue(entry);
            count++;
        }
        if (entry != ring || count != buckets.length) {
            throw new IllegalStateException("the table and the recency list disagree");
        }
    }
}
