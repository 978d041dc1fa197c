/* Threads that evacuate and help with old marks, while others write and compare addresses. */
#include "suite.h"

#include <shared.h>
#include <stdatomic.h>

/* The accounts fill several pages, since the first to be evacuated is never offered. */
enum { THREADS = 3, ACCOUNTS = THREADS * (SCHEDULED ? 1000 : 4000) };
enum { PADDING = SCHEDULED ? 1600 : 400, GROUPS = SCHEDULED ? 8 : 200 };

/* Two arrays lead to each account. It is a cell, whose `next` is a receipt that leads back to it.
 */
static gcd_slot *ledgers;
static uint64_t balances[ACCOUNTS]; /* each thread changes every THREADS-th */
static atomic_bool helped_old_mark;

static gcd_slot *entry_at(gcd_thread *t, size_t ledger, size_t i) {
    return (gcd_slot *)gcd_load(t, &ledgers[ledger]) + (ledger ? ACCOUNTS - 1 - i : i);
}

static uint64_t *last_word_of(struct cell *account) {
    return (uint64_t *)account + gcd_size(account) / 8 - 1;
}

static void pay(gcd_thread *t, size_t i) {
    struct cell *receipt = MUST(gcd_alloc(t, cell_layout));
    struct cell *account = gcd_load(t, entry_at(t, 0, i));
    receipt->value = *last_word_of(account) = ++account->value;
    balances[i]++;
    gcd_init(t, &receipt->next, account);
    gcd_store(t, &account->next, receipt);
}

static void open_account(gcd_thread *t, size_t i) {
    struct cell *account = MUST(gcd_alloc_aligned(t, cell_layout, PADDING, i % 16 ? 8 : 64));
    account->value = balances[i];
    gcd_store(t, entry_at(t, 0, i), account);
    gcd_store(t, entry_at(t, 1, i), account);
    pay(t, i);
}

static void check_account(gcd_thread *t, size_t i) {
    struct cell *account = MUST(gcd_load(t, entry_at(t, 1, i)));
    const struct cell *first = gcd_load(t, entry_at(t, 0, i));
    struct cell *receipt = MUST(gcd_load(t, &account->next));
    CHECK(account == first && account == gcd_load(t, &receipt->next));
    COMPARE((uintptr_t)account % (i % 16 ? 8 : 64), ==, 0);
    COMPARE(account->value, ==, balances[i]);
    COMPARE(*last_word_of(account), ==, balances[i]);
    COMPARE(receipt->value, ==, balances[i]);
}

/* Another thread may have only just opened it. */
static void check_any_account(gcd_thread *t, size_t i) {
    struct cell *account = MUST(gcd_load(t, entry_at(t, 0, i)));
    struct cell *receipt = gcd_load(t, &account->next);
    CHECK(!receipt || gcd_load(t, &receipt->next) == account);
}

static bool is_share_offered(void) {
    for (size_t i = 0; i < GCD_SHARES; i++)
        if (PEEK(control_block()->shares[i]) == GCD_SHARE_OFFERED)
            return true;
    return false;
}

/* Taking turns at other times would only fill the heap, and then no page is offered. A share is
 * counted when it comes back, which is within the slice that it is from. */
static void take_offers(gcd_thread *t) {
    uint64_t cycles = stat_of("young_cycles");
    bool in_old_mark = PEEK(control_block()->activity) == GCD_OLD_MARK;
    uint64_t assisted = stat_of("debug.assisted_objects");
    for (int turn = 0;
         turn < 8 && (PEEK(control_block()->to_evacuate) & GCD_OFFER_GROUPS || is_share_offered());
         turn++)
        pass_turns(t, 1);
    sched_yield();
    if (in_old_mark && stat_of("debug.assisted_objects") > assisted &&
        stat_of("young_cycles") == cycles && PEEK(control_block()->activity) == GCD_OLD_MARK)
        helped_old_mark = true;
}

static void bank_and_assist(gcd_thread *t, unsigned id) {
    uint64_t state = seed() + id;
    while (STILL_HOPING(stat_of("young_cycles") >= 40 &&
                        stat_of("debug.assisted_groups") >= GROUPS && helped_old_mark)) {
        for (int step = 0; step < 8; step++) {
            size_t i = random_below(&state, ACCOUNTS / THREADS) * THREADS + id;
            check_account(t, i);
            (step ? pay : open_account)(t, i);
        }
        check_any_account(t, random_below(&state, ACCOUNTS));
        take_offers(t);
    }
}

CASE_ONCE(threads_that_evacuate_and_help_old_marks_lose_no_write) {
    gcd_thread *t = open_heap("max=128M,stress=1,verify=1");
    ledgers = MUST(gcd_push(t, 2));
    for (size_t ledger = 0; ledger < 2; ledger++)
        gcd_store(t, &ledgers[ledger], MUST(gcd_alloc_slots(t, ACCOUNTS)));
    for (size_t i = 0; i < ACCOUNTS; i++)
        open_account(t, i);
    on_threads(t, THREADS, bank_and_assist);
    gcd_collect(t);
    for (size_t i = 0; i < ACCOUNTS; i++)
        check_account(t, i);
}
