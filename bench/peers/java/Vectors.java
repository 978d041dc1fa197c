/** ../../vector.c */
final class Vectors extends Worker {
    private static final int VECTORS = 8, SHARES = 36, FIRST_CAPACITY = 8, SHARING = 4, LAP_ELEMENTS = 4096;

    private record Box(long value) {}

    private final Box[][] all = new Box[VECTORS][];
    private long done;

    Vectors(int id) {
        super(id);
        for (int which = 0; which < VECTORS; which++) {
            build(which);
        }
    }

    private int lengthOf(int which) {
        return (int) (share(Peer.size) * (which + 1) / SHARES);
    }

    private Box[] grown(Box[] array) {
        Box[] bigger = new Box[array.length + array.length / 2];
        for (int at = 0; at < array.length; at += LAP_ELEMENTS) {
            int count = Math.min(array.length - at, LAP_ELEMENTS);
            System.arraycopy(array, at, bigger, at, count);
            if (count == LAP_ELEMENTS) {
                lap();
            }
        }
        return bigger;
    }

    private void build(int which) {
        int length = lengthOf(which);
        Box[] array = new Box[FIRST_CAPACITY];
        for (int i = 0; i < length; i++) {
            if (i == array.length) {
                array = grown(array);
            }
            array[i] = i % SHARING != 0 ? array[i - 1] : new Box(which + i / SHARING);
            if ((i + 1) % LAP_ELEMENTS == 0) {
                lap();
            }
        }
        all[which] = array;
        operations += length;
    }

    private void readAndDrop(int which) {
        int length = lengthOf(which);
        Box[] array = all[which];
        long sum = 0;
        for (int i = 0; i < length; i++) {
            long value = array[i].value();
            if (value != which + i / SHARING) {
                throw new IllegalStateException("a vector has the wrong element");
            }
            sum += value;
            if ((i + 1) % LAP_ELEMENTS == 0) {
                lap();
            }
        }
        checksum += sum;
        all[which] = null;
    }

    @Override
    void run(long count) {
        for (long i = 0; i < count; i++, done++) {
            readAndDrop((int) (done % VECTORS));
            build((int) (done % VECTORS));
        }
    }

    @Override
    void check() {
        for (int which = 0; which < VECTORS; which++) {
            readAndDrop(which);
        }
    }
}
