/** Computer algebra: it differentiates, simplifies and evaluates formulas. Nearly every object dies at once. */
class Algebra(size: Int) : Program {
    private sealed class Term
    private data class Number(val value: Int) : Term()
    private data class Variable(val name: Char) : Term()
    private data class Sum(val a: Term, val b: Term) : Term()
    private data class Product(val a: Term, val b: Term) : Term()

    private fun formula(depth: Int): Term = when {
        depth == 0 -> if (random.below(3) == 0) Number(random.below(5)) else Variable('x' + random.below(2))
        random.below(2) == 0 -> Sum(formula(depth - 1), formula(depth - 1))
        else -> Product(formula(depth - 1), formula(depth - 1))
    }

    private fun Term.derivative(by: Char): Term = when (this) {
        is Number -> Number(0)
        is Variable -> Number(if (name == by) 1 else 0)
        is Sum -> Sum(a.derivative(by), b.derivative(by))
        is Product -> Sum(Product(a.derivative(by), b), Product(a, b.derivative(by)))
    }

    private fun add(a: Term, b: Term): Term = when {
        a is Number && b is Number -> Number(a.value + b.value)
        a == Number(0) -> b
        b == Number(0) -> a
        a == b -> Product(Number(2), a)
        else -> Sum(a, b)
    }

    private fun multiply(a: Term, b: Term): Term = when {
        a is Number && b is Number -> Number(a.value * b.value)
        b is Number -> multiply(b, a)
        a == Number(0) -> a
        a == Number(1) -> b
        else -> Product(a, b)
    }

    private fun Term.rewritten(leaf: (Term) -> Term): Term = when (this) {
        is Sum -> add(a.rewritten(leaf), b.rewritten(leaf))
        is Product -> multiply(a.rewritten(leaf), b.rewritten(leaf))
        else -> leaf(this)
    }

    override val steps: Int = 400 * size
    private val random = Random(5)
    private var sum = 0

    override fun step(number: Int) {
        val second = "xy".fold(formula(5)) { term, by -> term.derivative(by).rewritten { it } }
        val value = second.rewritten { if (it is Variable) Number(number + it.name.code) else it }
        sum = mix(sum, (value as Number).value)
    }

    override fun result(): String = "checksum $sum"
}
