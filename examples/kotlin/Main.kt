import kotlin.time.Duration
import kotlin.time.TimeSource

/** A program that works in short steps, so that a long step is a delay of the collector's or the machine's. */
interface Program {
    val steps: Int

    fun step(number: Int)

    /** What it has computed, which is the same on every engine. */
    fun result(): String
}

/** Each is given a size, in percent of the usual one. */
val programs: Map<String, (Int) -> Program> = mapOf(
    "sessions" to ::Sessions,
    "versions" to ::Versions,
    "documents" to ::Documents,
    "algebra" to ::Algebra,
    "network" to ::Network,
    "actors" to ::Actors,
    "control" to ::Control,
)

class Random(private var state: Long) {
    fun below(bound: Int): Int {
        state = state * 6364136223846793005L + 1442695040888963407L
        return ((state ushr 33) % bound).toInt()
    }
}

fun mix(sum: Int, more: Int): Int = sum * 31 + more

/** Keeps no object, so its worst delay is the machine's own. */
class Control(size: Int) : Program {
    override val steps: Int = 1000 * size
    private val random = Random(1)
    private var sum = 0

    override fun step(number: Int) = repeat(2000) { sum = mix(sum, random.below(1000)) }

    override fun result(): String = "checksum $sum"
}

/** Kotlin gives a WASI program no arguments, so this reads a name and a size from its input. */
fun main() {
    val words = readlnOrNull().orEmpty().trim().split(' ')
    val make = programs[words[0]]
    val size = words.getOrElse(1) { "100" }.toIntOrNull()
    if (make == null || size == null || size !in 1..1000) {
        println("type one of ${programs.keys}, and perhaps a size from 1 to 1000")
        error("bad input")
    }
    val start = TimeSource.Monotonic.markNow()
    val program = make(size)
    var last = start.elapsedNow()
    var worst = Duration.ZERO
    for (number in 0 until program.steps) {
        program.step(number)
        val now = start.elapsedNow()
        worst = maxOf(worst, now - last)
        last = now
    }
    println("${words[0]}: ${program.result()}")
    println("# ${last.inWholeMilliseconds} ms in all, and ${worst.inWholeMicroseconds} us for the slowest step")
}
