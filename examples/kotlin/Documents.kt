/** A JSON service: it prints, parses and edits documents, and keeps the recent ones. Most objects are strings and small collections. */
class Documents(size: Int) : Program {
    private class Parser(private val text: String) {
        private var at = 0

        private inline fun items(close: Char, item: () -> Unit) {
            while (text[at] != close) {
                item()
                if (text[at] == ',') at++
            }
            at++
        }

        private fun until(end: Int): String = text.substring(at, end).also { at = end + 1 }

        fun value(): Any = when (text[at++]) {
            '"' -> until(text.indexOf('"', at))
            '[' -> ArrayList<Any>().apply { items(']') { add(value()) } }
            '{' -> LinkedHashMap<String, Any>().apply { items('}') { put((value() as String).also { at++ }, value()) } }
            else -> {
                val start = at - 1
                while (text[at] in '0'..'9') at++
                text.substring(start, at).toInt()
            }
        }
    }

    private fun print(value: Any?, out: StringBuilder) {
        when (value) {
            is String -> out.append('"').append(value).append('"')
            is List<*> -> {
                out.append('[')
                for (item in value) print(item, out).also { out.append(',') }
                out.append(']')
            }
            is Map<*, *> -> {
                out.append('{')
                for ((key, item) in value) {
                    print(key, out)
                    print(item, out.append(':'))
                    out.append(',')
                }
                out.append('}')
            }
            else -> out.append(value)
        }
    }

    override val steps: Int = 600 * size
    private val recent = arrayOfNulls<Map<*, *>>(200 * size)
    private val random = Random(4)
    private var sum = 0

    private fun line(): Map<String, Any> =
        mapOf("item" to "part ${random.below(10_000)}", "count" to random.below(500), "tags" to List(random.below(4)) { "tag$it" })

    override fun step(number: Int) {
        val kept = (recent[random.below(recent.size)]?.get("lines") as List<*>?).orEmpty().take(3)
        val order = mapOf("id" to number, "customer" to "customer ${random.below(100_000)}", "lines" to List(2) { line() } + kept)
        val text = StringBuilder().also { print(order, it) }.toString()
        recent[number % recent.size] = Parser(text).value() as Map<*, *>
        sum = mix(sum, text.hashCode())
    }

    override fun result(): String = "checksum $sum"
}
