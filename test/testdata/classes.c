/* gcd_undefine. */
#include "classes.h"

enum { MOST_WORDS = 200, LAYOUTS = 262136 };

static size_t words_of(uint64_t key) { return 4 + key % (key % 16 ? 9 : MOST_WORDS - 4); }
static bool is_slot(uint64_t key, size_t word) { return word && (word + key / 16) % 3 == 0; }

static void name_class(char name[64], uint64_t key) {
    (void)snprintf(name, 64, "%.*s %lu", (int)(key % 29), "a class of the test's own making", key);
}

gcd_layout define_class(uint64_t key) {
    char name[64];
    size_t offsets[MOST_WORDS];
    size_t count = 0;
    for (size_t word = 0; word < words_of(key); word++)
        if (is_slot(key, word))
            offsets[count++] = 8 * word;
    name_class(name, key);
    gcd_layout layout = gcd_define(heap, name, 8 * words_of(key), offsets, count);
    CHECK(layout);
    return layout;
}

static uint64_t filler(uint64_t key) { return 0x7ffffff00000 | (key & 0xffff) << 3; }

void make_instance(gcd_thread *t, gcd_slot *root, gcd_layout layout, uint64_t key) {
    uint64_t *part = MUST(gcd_alloc_bytes(t, sizeof *part));
    *part = key;
    gcd_store(t, root, part);
    uint64_t *instance = MUST(gcd_alloc(t, layout));
    instance[0] = key;
    for (size_t word = 1; word < words_of(key); word++)
        if (is_slot(key, word))
            gcd_store(t, (gcd_slot *)instance + word, gcd_load(t, root));
        else
            instance[word] = filler(key);
    gcd_store(t, root, instance);
}

uint64_t check_instance(gcd_thread *t, void *instance) {
    char name[64];
    uint64_t *words = instance;
    uint64_t key = words[0];
    name_class(name, key);
    CHECK(!strcmp(MUST((void *)gcd_layout_name(heap, gcd_layout_of(t, instance))), name));
    COMPARE(gcd_size(instance), ==, 8 * words_of(key));
    for (size_t word = 1; word < words_of(key); word++)
        if (is_slot(key, word))
            COMPARE(*(uint64_t *)MUST(gcd_load(t, (gcd_slot *)words + word)), ==, key);
        else
            COMPARE(words[word], ==, filler(key));
    return key;
}

static unsigned loaders;
static uint64_t classes_each;

/* Low places in the array are replaced often and high ones seldom, so instances die at every age.
 */
static void load_and_unload(gcd_thread *t, unsigned id) {
    enum { KEPT = 4096 };
    uint64_t random = seed() + id;
    gcd_slot *kept = MUST(gcd_push(t, KEPT));
    for (uint64_t i = 0; i < classes_each; i++) {
        uint64_t key = i * loaders + id;
        gcd_slot *root = kept + random_below(&random, 1 + random_below(&random, KEPT) % (1 + i));
        if (gcd_load(t, root))
            check_instance(t, gcd_load(t, root));
        if (root < kept + KEPT / 2 || !gcd_load(t, root)) {
            gcd_layout layout = define_class(key);
            make_instance(t, root, layout, key);
            gcd_undefine(heap, layout);
        } else {
            gcd_undefine(heap, define_class(key));
        }
    }
    gcd_collect(t);
    for (size_t i = 0; i < KEPT; i++)
        if (gcd_load(t, kept + i))
            check_instance(t, gcd_load(t, kept + i));
    CHECK(gcd_last_error() == GCD_OK);
}

CASE(a_million_layouts_come_and_go_while_some_objects_live_on) {
    gcd_thread *t = open_heap("max=64M");
    loaders = 2;
    classes_each = (SCHEDULED ? 200 : under_stress() ? 60000 : 1000000) / loaders;
    on_threads(t, loaders, load_and_unload);
    COMPARE(stat_of("metadata_bytes"), <, 48 * MIB);
}

static bool is_reused(gcd_thread *t, uint32_t index) {
    gcd_collect(t);
    return gcd_layout_index(MUST(gcd_alloc(t, define_class(1)))) == index;
}

CASE(a_layout_is_reused_only_once_its_last_object_has_gone) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_layout layout = define_class(160);
    make_instance(t, root, layout, 160);
    uint32_t index = gcd_layout_index(gcd_load(t, root));
    gcd_undefine(heap, layout);
    CHECK(!is_reused(t, index));
    CHECK(gcd_layout_of(t, gcd_load(t, root)) == layout);
    CHECK(gcd_finalize_later(t, gcd_load(t, root)));
    gcd_store(t, root, NULL);
    CHECK(!is_reused(t, index));
    CHECK(!is_reused(t, index));
    COMPARE(check_instance(t, MUST(gcd_next_finalizable(t))), ==, 160);
    CHECK(is_reused(t, index));
}

CASE(a_large_object_keeps_its_undefined_layout) {
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_layout layout = gcd_define(heap, "large", 3 * MIB, (size_t[]){3 * MIB - 8}, 1);
    gcd_store(t, root, MUST(gcd_alloc(t, layout)));
    uint32_t index = gcd_layout_index(gcd_load(t, root));
    gcd_undefine(heap, layout);
    CHECK(!is_reused(t, index));
    gcd_store(t, root, NULL);
    CHECK(is_reused(t, index));
}

static void define_wide(gcd_thread *t) {
    gcd_layout layout = gcd_define(heap, "wide", 16 * MIB, (size_t[]){8}, 1); /* a map of 256 KiB */
    CHECK(layout);
    gcd_undefine(heap, layout);
    gcd_poll(t);
}

CASE_ONCE(the_slot_maps_of_undefined_layouts_are_reused) {
    gcd_thread *t = open_heap("max=16M");
    for (int i = 0; i < 256; i++) {
        if (define_wide(t), i % 16 == 0)
            gcd_collect(t);
    }
    COMPARE(stat_of("metadata_bytes"), <, 16 * MIB);
    for (uint64_t cycles = stat_of("old_cycles"); stat_of("old_cycles") == cycles;)
        define_wide(t); /* they bring on a collection long before the numbers would */
}

CASE_ONCE(at_the_limit_of_layouts_a_caller_waits_unless_it_is_running) {
    gcd_thread *t = open_heap("max=16M");
    gcd_layout last = 0;
    for (int i = 1; i < LAYOUTS; i++)
        last = gcd_define(heap, "", 8, NULL, 0);
    REFUSED(gcd_define(heap, "", 8, NULL, 0), GCD_LIMIT, "gcd_undefine");
    gcd_undefine(heap, last);
    REFUSED(gcd_define(heap, "", 8, NULL, 0), GCD_LIMIT, "gcd_collect");
    gcd_park(t);
    for (int i = 0; i < 5; i++) {
        CHECK(gcd_define(heap, "", 8, NULL, 0) == last);
        gcd_undefine(heap, last);
    }
}

CASE(undefined_layouts_are_refused) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_layout layout = define_class(7);
    make_instance(t, root, layout, 7);
    gcd_undefine(heap, layout);
    CHECK(gcd_last_error() == GCD_OK);
    REFUSED(gcd_alloc(t, layout), GCD_BAD_ARGUMENT, " 7\" was undefined");
    gcd_undefine(heap, GCD_WEAK);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "built-in");
    gcd_undefine(heap, layout);
    CHECK_ERROR(GCD_BAD_ARGUMENT, " 7\" was undefined");
    gcd_undefine(NULL, layout);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "no heap");
    const gcd_layout strangers[] = {0, cell_layout + 8, layout << 8, UINT64_MAX};
    for (size_t i = 0; i < sizeof strangers / sizeof *strangers; i++) {
        gcd_undefine(NULL, 0);
        gcd_undefine(heap, strangers[i]);
        CHECK_ERROR(GCD_BAD_ARGUMENT, "is not a layout");
    }
    gcd_store(t, root, NULL);
    gcd_collect(t);
    REFUSED(gcd_layout_name(heap, layout), GCD_BAD_ARGUMENT, "undefined");
    REFUSED(gcd_alloc_aligned(t, layout, 0, 64), GCD_BAD_ARGUMENT, "undefined");
    grow_list(t, root, 10);
}
