/** ../../queue.c */
final class Queue extends Worker {
    private static final int PAYLOAD_WORDS = 8, LAP_MASK = 255;

    private static final class Cell {
        Cell next;
        long[] payload;
    }

    private final long cells = share(Peer.size);
    private Cell front, back;
    private long done;

    Queue(int id) {
        super(id);
        for (long i = 0; i < cells; i++) {
            add();
        }
    }

    private void add() {
        Cell cell = new Cell();
        if (back != null) {
            back.next = cell;
        } else {
            front = cell;
        }
        back = cell;
        long[] payload = new long[PAYLOAD_WORDS];
        for (int i = 0; i < PAYLOAD_WORDS; i++) {
            payload[i] = done + i;
        }
        cell.payload = payload;
        done++;
    }

    private void take(long number) {
        long[] payload = front.payload;
        if (payload[0] != number || payload[PAYLOAD_WORDS - 1] != number + PAYLOAD_WORDS - 1) {
            throw new IllegalStateException("a cell left the queue out of turn");
        }
        checksum += number;
        front = front.next;
    }

    @Override
    void run(long count) {
        long passing = share(count);
        for (long i = 1; i <= passing; i++) {
            add();
            take(done - cells - 1);
            if ((i & LAP_MASK) == 0) {
                lap();
            }
        }
        operations += passing;
    }

    @Override
    void check() {
        for (long number = done - cells; number < done; number++) {
            take(number);
        }
        if (front != null) {
            throw new IllegalStateException("the queue has too many cells");
        }
    }
}
