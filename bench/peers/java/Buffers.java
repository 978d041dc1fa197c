import java.util.Arrays;

/** ../../buffers.c */
final class Buffers extends Worker {
    private static final int LEAST_BYTES = 64 << 10, MOST_BYTES = 1 << 20;

    private static final class Buffer {
        byte[] bytes;
        byte filler;
    }

    private final Buffer[] all;
    private long done;

    Buffers(int id) {
        super(id);
        all = new Buffer[(int) share(Peer.size)];
        for (int place = 0; place < all.length; place++) {
            all[place] = new Buffer();
            refill(all[place]);
        }
    }

    private void refill(Buffer buffer) {
        byte filler = (byte) (done++ % 255 + 1);
        byte[] bytes = new byte[LEAST_BYTES + (int) randomBelow(MOST_BYTES - LEAST_BYTES + 1)];
        Arrays.fill(bytes, filler);
        buffer.bytes = bytes;
        buffer.filler = filler;
    }

    private void read(Buffer buffer) {
        byte[] bytes = buffer.bytes;
        byte filler = buffer.filler;
        if (bytes[0] != filler || bytes[bytes.length / 2] != filler || bytes[bytes.length - 1] != filler) {
            throw new IllegalStateException("a buffer has changed");
        }
        checksum += bytes.length + Byte.toUnsignedInt(filler);
    }

    @Override
    void run(long count) {
        long replacements = share(count);
        for (long i = 0; i < replacements; i++) {
            Buffer buffer = all[(int) randomBelow(all.length)];
            awaitTurn();
            read(buffer);
            refill(buffer);
            lap();
        }
        operations += replacements;
    }

    @Override
    void check() {
        for (Buffer buffer : all) {
            read(buffer);
        }
    }
}
