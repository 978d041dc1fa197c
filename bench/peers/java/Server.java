import java.util.Arrays;

/** ../../server.c */
final class Server extends Worker {
    private static final int FIELDS = 8, LEAST_BYTES = 8, DOUBLINGS = 6, UPLOAD_EVERY = 64, UPLOAD_FACTOR = 128;
    private static final int INPUT_BYTES = 64 << 10, BUSY_SHARE = 16, QUIET_EVERY = 4, LAP_MASK = 15;

    private record Session(byte[] name, byte[] reply, long number) {}

    private final Session[] sessions = new Session[(int) share(Peer.size)];
    private final byte[] input = new byte[INPUT_BYTES];
    private long done;

    Server(int id) {
        super(id);
        for (int i = 0; i < input.length; i++) {
            input[i] = (byte) i;
        }
        for (int place = 0; place < sessions.length; place++) {
            serve(place);
        }
    }

    private int fieldLength(boolean last) {
        int length = LEAST_BYTES + (int) randomBelow(LEAST_BYTES);
        length <<= (int) randomBelow(DOUBLINGS);
        return last && randomBelow(UPLOAD_EVERY) == 0 ? length * UPLOAD_FACTOR : length;
    }

    private void serve(int place) {
        byte[][] fields = new byte[FIELDS][];
        int total = 0;
        for (int i = 0; i < FIELDS; i++) {
            int length = fieldLength(i == FIELDS - 1);
            int from = (int) (done + total) & 255;
            fields[i] = Arrays.copyOfRange(input, from, from + length);
            total += length;
        }
        byte[] reply = new byte[total];
        for (int i = 0, at = 0; i < FIELDS; at += fields[i++].length) {
            System.arraycopy(fields[i], 0, reply, at, fields[i].length);
        }
        sessions[place] = new Session(fields[0], reply, done++);
    }

    private void read(Session session) {
        long number = session.number();
        int length = session.reply().length;
        if (session.name()[0] != (byte) number || session.reply()[length - 1] != (byte) (number + length - 1)) {
            throw new IllegalStateException("a session has the wrong strings");
        }
        checksum += number + length;
    }

    @Override
    void run(long count) {
        long requests = share(count);
        for (long i = 1; i <= requests; i++) {
            int place = (int) randomBelow(i % QUIET_EVERY != 0 ? sessions.length / BUSY_SHARE : sessions.length);
            read(sessions[place]);
            serve(place);
            if ((i & LAP_MASK) == 0) {
                lap();
            }
        }
        operations += requests;
    }

    @Override
    void check() {
        for (Session session : sessions) {
            read(session);
        }
    }
}
