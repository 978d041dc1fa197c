/** A session store: hash maps of strings that live long, and are replaced at random. */
class Sessions(size: Int) : Program {
    private class Visit(val page: String, val time: Int)

    private class Session(val user: String) {
        val visits = ArrayDeque<Visit>(4)
        var cart: List<Int> = emptyList()
    }

    override val steps: Int = 1000 * size
    private val users = 4000 * size
    private val shards = Array(1024) { HashMap<String, Session>() } // one big map would pause to grow
    private val random = Random(2)
    private var logins = 0
    private var sum = 0

    private fun request(time: Int) {
        val token = "token-${random.below(users)}"
        val shard = shards[token.hashCode() and 1023]
        val session = shard.getOrPut(token) { Session("user${logins++}@example.org") }
        when (random.below(10)) {
            0 -> shard.remove(token)
            1, 2 -> session.cart = session.cart.takeLast(5) + random.below(100_000)
            else -> {
                if (session.visits.size == 4) sum = mix(sum, session.visits.removeFirst().time)
                session.visits.addLast(Visit("/items/${random.below(5000)}", time))
            }
        }
        sum = mix(sum, session.user.length + session.cart.sum() + (session.visits.lastOrNull()?.page?.length ?: 0))
    }

    override fun step(number: Int) = repeat(12) { request(number) }

    override fun result(): String = "${shards.sumOf { it.size }} sessions after $logins logins, checksum $sum"
}
