/** ../../cache.c */
final class Cache extends Worker {
    private static final int BODY_WORDS = 46, ITEMS = 16;

    private static final class Entry {
        long[] body;
        long id, created, hits;
    }

    private static final class Item {
        Item next;
        long price, quantity, spare0, spare1, spare2;
    }

    private final Entry[] entries;
    private long done;

    Cache(int id) {
        super(id);
        entries = new Entry[(int) share(Peer.size)];
        for (int place = 0; place < entries.length; place++) {
            insert(place);
        }
    }

    private void insert(int place) {
        long[] body = new long[BODY_WORDS];
        for (int i = 0; i < BODY_WORDS; i++) {
            body[i] = done + i;
        }
        Entry entry = new Entry();
        entry.body = body;
        entry.id = done++;
        entry.created = lapStart;
        entries[place] = entry;
    }

    private long orderTotal() {
        Item list = null;
        for (int i = 0; i < ITEMS; i++) {
            Item item = new Item();
            item.price = done % 128;
            item.quantity = i;
            item.next = list;
            list = item;
        }
        long total = 0;
        for (; list != null; list = list.next) {
            total += list.price * list.quantity;
        }
        return total;
    }

    private void read(int place, int oldest) {
        Entry entry = entries[place];
        long expected = done - oldest + place - (place < oldest ? 0 : entries.length);
        if (entry.id != expected || entry.body[0] != expected
                || entry.body[BODY_WORDS - 1] != expected + BODY_WORDS - 1) {
            throw new IllegalStateException("a cache entry is not the one that was put there");
        }
        entry.hits++;
        checksum += expected;
    }

    private void transact(int oldest) {
        awaitTurn();
        checksum += orderTotal();
        read((int) randomBelow(entries.length), oldest);
        insert(oldest);
        lap();
    }

    @Override
    void run(long count) {
        int oldest = (int) (done % entries.length);
        for (long i = share(count); i > 0; i--) {
            transact(oldest);
            oldest = oldest + 1 == entries.length ? 0 : oldest + 1;
        }
        operations += share(count);
    }

    @Override
    void check() {
        for (int place = 0; place < entries.length; place++) {
            read(place, (int) (done % entries.length));
        }
    }
}
