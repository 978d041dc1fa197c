import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.function.IntConsumer;

/** Runs the workloads on a JVM's collector. Its command line, output and work are those of ../main.c. */
public final class Peer {
    private static final int WARM_UP_SHARE = 2;

    static long threads, size, count, rate;

    private Peer() {}

    private static Worker create(String name, int id) {
        return switch (name) {
            case "trees" -> new Trees(id);
            case "cache" -> new Cache(id);
            case "gcbench" -> new GcBench(id);
            case "splay" -> new Splay(id);
            case "lru" -> new Lru(id);
            case "fragger" -> new Fragger(id);
            case "buffers" -> new Buffers(id);
            case "vector" -> new Vectors(id);
            case "queue" -> new Queue(id);
            case "persistent" -> new Persistent(id);
            case "server" -> new Server(id);
            default -> throw new IllegalArgumentException("no workload " + name);
        };
    }

    private static void together(IntConsumer body) throws InterruptedException {
        Thread[] all = new Thread[(int) threads];
        for (int i = 0; i < all.length; i++) {
            int id = i;
            all[i] = new Thread(() -> body.accept(id));
            all[i].start();
        }
        for (Thread thread : all) {
            thread.join();
        }
    }

    private static long cpuNanoseconds() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
    }

    private static long pssBytes() throws IOException {
        String rest = Files.readString(Path.of("/proc/self/smaps_rollup")).split("Pss: *")[1];
        return Long.parseLong(rest.substring(0, rest.indexOf(' '))) << 10;
    }

    public static void main(String[] args) throws InterruptedException, IOException {
        Thread.setDefaultUncaughtExceptionHandler((thread, failure) -> {
            System.err.println(failure);
            Runtime.getRuntime().halt(1);
        });
        threads = Long.parseLong(args[2]);
        size = Long.parseLong(args[3]);
        count = Long.parseLong(args[4]);
        rate = Long.parseLong(args[5]);
        Worker[] workers = new Worker[(int) threads];
        together(id -> {
            workers[id] = create(args[0], id);
            workers[id].warmUp((count + WARM_UP_SHARE - 1) / WARM_UP_SHARE);
        });
        long cpu = cpuNanoseconds();
        long nanoseconds = System.nanoTime();
        together(id -> {
            workers[id].startClock();
            workers[id].run(count);
        });
        nanoseconds = System.nanoTime() - nanoseconds;
        cpu = cpuNanoseconds() - cpu;
        long pss = pssBytes();

        long[] latencies = new long[Worker.BUCKETS];
        Arrays.setAll(latencies, i -> Arrays.stream(workers).mapToLong(w -> w.latencies[i]).sum());
        long operations = Arrays.stream(workers).mapToLong(w -> w.operations).sum();
        int hiccups = workers[0].hiccupCount;
        together(id -> workers[id].check()); // its laps and operations do not count
        System.out.printf(
                "{\"nanoseconds\":%d,\"cpu_nanoseconds\":%d,\"pss_bytes\":%d,\"operations\":%d,"
                        + "\"checksum\":%s,\"latencies\":%s,\"usual_nanoseconds\":%d,\"hiccups\":[",
                nanoseconds, cpu, pss, operations,
                Long.toUnsignedString(Arrays.stream(workers).mapToLong(w -> w.checksum).sum()),
                Arrays.toString(latencies), workers[0].usual);
        PrintWriter out = new PrintWriter(System.out);
        for (int i = 0; i < 2 * hiccups; i++) {
            out.print(i == 0 ? "" : ",");
            out.print(workers[0].hiccups.get(i));
        }
        out.println("]}");
        out.flush();
    }
}
