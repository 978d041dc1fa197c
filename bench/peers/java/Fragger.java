/** ../../fragger.c */
final class Fragger extends Worker {
    private static final int KEPT_EVERY = 12, OVERHEAD_BYTES = 40, LAP_BYTES = 64 << 10, LAP_CELLS = 256;
    private static final int[] SET_WORDS = {16, 36, 84, 190, 430, 970, 2200, 5000};
    private static final int SETS = SET_WORDS.length;

    private static final class Cell {
        Cell next;
        long[] item;
        long id;
    }

    private final Cell[] heads = new Cell[SETS];
    private long done;

    Fragger(int id) {
        super(id);
    }

    private long cellsIn(int set) {
        return (share(Peer.size) << 20) * KEPT_EVERY / (KEPT_EVERY + SETS - 1)
                / (SET_WORDS[set] * Long.BYTES + OVERHEAD_BYTES);
    }

    private void add(int set, long number) {
        long[] item = new long[SET_WORDS[set]];
        for (int i = 0; i < item.length; i++) {
            item[i] = number + i;
        }
        Cell cell = new Cell();
        cell.id = number;
        cell.item = item;
        cell.next = heads[set];
        heads[set] = cell;
    }

    private void fill(int set) {
        long cells = cellsIn(set);
        for (long number = 0, bytes = 0; number < cells; number++) {
            add(set, number);
            bytes += SET_WORDS[set] * Long.BYTES;
            if (bytes >= LAP_BYTES) {
                bytes = 0;
                lap();
            }
        }
        operations += cells;
    }

    private void prune(int set) {
        long kept = 0;
        for (Cell cell = heads[set]; cell != null; cell = cell.next) {
            Cell next = cell;
            for (int i = 0; next != null && i < KEPT_EVERY; i++) {
                next = next.next;
            }
            cell.next = next;
            if (++kept % (LAP_CELLS / KEPT_EVERY) == 0) {
                lap();
            }
        }
    }

    private void checkAndDrop(int set) {
        int last = SET_WORDS[set] - 1;
        long seen = 0;
        for (Cell cell = heads[set]; cell != null; cell = cell.next) {
            if (cell.item[0] != cell.id || cell.item[last] != cell.id + last) {
                throw new IllegalStateException("a survivor has changed");
            }
            checksum += cell.item[last];
            if (++seen % LAP_CELLS == 0) {
                lap();
            }
        }
        if (seen != (set < done ? (cellsIn(set) + KEPT_EVERY - 1) / KEPT_EVERY : 0)) {
            throw new IllegalStateException("a set has the wrong number of survivors");
        }
        heads[set] = null;
    }

    @Override
    void run(long count) {
        for (long i = 0; i < count; i++, done++) {
            int set = (int) (done % SETS);
            checkAndDrop(set);
            fill(set);
            prune(set);
        }
    }

    @Override
    void check() {
        for (int set = 0; set < SETS; set++) {
            checkAndDrop(set);
        }
    }
}
