/** A social network: a big graph with cycles, whose old nodes keep getting new edges and posts. */
class Network(size: Int) : Program {
    private class Post(val author: Person, val words: IntArray)
    private class Link(val to: Person, val since: Int, var next: Link?)

    private class Person(val id: Int) {
        var follows: Link? = null
        val feed = arrayOfNulls<Post>(4)
        var received = 0

        fun followed(): Sequence<Person> = generateSequence(follows) { it.next }.map { it.to }

        fun follow(other: Person, time: Int) {
            follows = Link(other, time, follows)
            generateSequence(follows) { it.next }.elementAtOrNull(4)?.next = null
        }
    }

    override val steps: Int = 800 * size
    private val people = arrayOfNulls<Person>(4000 * size)
    private val random = Random(6)
    private var sum = 0

    private fun anyone(): Person = random.below(people.size).let { id -> people[id] ?: Person(id).also { people[id] = it } }

    override fun step(number: Int) {
        repeat(12) { anyone().follow(anyone(), number) }
        val author = anyone()
        val post = Post(author, IntArray(4 + random.below(20)) { number + it })
        val circle = author.followed().flatMap { it.followed() + it }.distinctBy { it.id }.toList()
        for (reader in circle) {
            val place = reader.received++ % reader.feed.size
            reader.feed[place]?.let { sum = mix(sum, it.author.id + it.words.last()) }
            reader.feed[place] = post
        }
        sum = mix(sum, author.follows?.since ?: 0)
    }

    override fun result(): String = "${people.count { it != null }} people, checksum $sum"
}
