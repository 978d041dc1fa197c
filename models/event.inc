/* An event, as event.pml shows that it behaves: a waiter sleeps until there has been a signal since
 * it read the count. A bit for each process stands for "the count has moved on", so that a model
 * which signals for ever still has few states.
 */
#define read_count(event) event = event & ~(1 << _pid)
#define signal(event) event = 7
#define SIGNALLED(event) ((event & (1 << _pid)) != 0)
