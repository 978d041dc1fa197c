/** A database with snapshots: an immutable balanced tree, where each write copies a path and old versions share the rest. */
class Versions(size: Int) : Program {
    private class Tree(val left: Tree?, val key: Int, val value: Long, val right: Tree?) {
        val height: Int = 1 + maxOf(left?.height ?: 0, right?.height ?: 0)
        val tilt: Int get() = (right?.height ?: 0) - (left?.height ?: 0)

        fun with(left: Tree?, right: Tree?): Tree = Tree(left, key, value, right)

        fun turnLeft(): Tree = right!!.with(with(left, right.left), right.right)

        fun turnRight(): Tree = left!!.with(left.left, with(left.right, right))

        fun balanced(): Tree = when (tilt) {
            2 -> (if (right!!.tilt < 0) with(left, right.turnRight()) else this).turnLeft()
            -2 -> (if (left!!.tilt > 0) with(left.turnLeft(), right) else this).turnRight()
            else -> this
        }
    }

    private fun Tree?.put(key: Int, value: Long): Tree = when {
        this == null -> Tree(null, key, value, null)
        key < this.key -> with(left.put(key, value), right).balanced()
        key > this.key -> with(left, right.put(key, value)).balanced()
        else -> Tree(left, key, value, right)
    }

    private tailrec fun Tree?.get(key: Int): Long = when {
        this == null -> 0
        key == this.key -> value
        else -> (if (key < this.key) left else right).get(key)
    }

    override val steps: Int = 600 * size
    private val keys = 10_000 * size
    private val snapshots = arrayOfNulls<Tree>(2000)
    private val random = Random(3)
    private var latest: Tree? = null
    private var sum = 0L

    override fun step(number: Int) {
        val past = snapshots[random.below(snapshots.size)]
        repeat(10) { latest = latest.put(random.below(keys), past.get(random.below(keys)) + number) }
        sum += past.get(random.below(keys))
        snapshots[number % snapshots.size] = latest
    }

    override fun result(): String = "height ${latest?.height}, checksum $sum"
}
