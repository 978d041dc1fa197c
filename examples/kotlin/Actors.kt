import kotlin.coroutines.Continuation
import kotlin.coroutines.EmptyCoroutineContext
import kotlin.coroutines.resume
import kotlin.coroutines.startCoroutine
import kotlin.coroutines.suspendCoroutine

/** A bank of coroutines: suspended computations and the messages in a long queue, which all live for a while. */
class Actors(size: Int) : Program {
    private sealed interface Message
    private class Payment(val amount: Long, val from: Account) : Message
    private class Receipt(val amounts: List<Long>) : Message
    private class Letter(val to: Account, val message: Message) {
        var next: Letter? = null
    }

    private inner class Account {
        var balance = 1000L
        var waiting: Continuation<Message>? = null

        private suspend fun receive(): Message = suspendCoroutine { waiting = it }

        private suspend fun settle(history: List<Long>): List<Long> = when (val message = receive()) {
            is Payment -> (history.takeLast(3) + message.amount).also {
                balance += message.amount
                send(message.from, Receipt(it))
            }
            is Receipt -> history.also { pay(message.amounts.sum() % 97 + 1) }
        }

        fun pay(amount: Long) {
            balance -= amount
            send(accounts[random.below(accounts.size)], Payment(amount, this))
        }

        suspend fun run() {
            var history = emptyList<Long>()
            while (true) history = settle(history)
        }
    }

    override val steps: Int = 600 * size
    private val population = 1500 * size
    private val accounts = ArrayList<Account>(population)
    private val random = Random(7)
    private var first: Letter? = null
    private var last: Letter? = null

    private fun send(to: Account, message: Message) {
        val letter = Letter(to, message)
        if (first == null) first = letter else last!!.next = letter
        last = letter
    }

    private fun open() {
        val account = Account()
        accounts.add(account)
        suspend { account.run() }.startCoroutine(Continuation(EmptyCoroutineContext) { it.getOrThrow() })
        account.pay(1)
    }

    override fun step(number: Int) {
        repeat(minOf(10, population - accounts.size)) { open() }
        repeat(20) {
            val letter = first!!
            first = letter.next
            letter.to.waiting!!.resume(letter.message)
        }
    }

    override fun result(): String = "${accounts.size} accounts, checksum ${accounts.fold(0) { sum, it -> mix(sum, it.balance.toInt()) }}"
}
