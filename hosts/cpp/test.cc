// Tests of gcd.hpp on real heaps, which test/hosts_test.go builds and runs.
#include <gcd.hpp>

#include <array>
#include <cstring>
#include <optional>
#include <thread>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define THROWS(code, words, ...) CHECK(throws(code, words, [&] { __VA_ARGS__; }))

namespace {

void check(bool holds, const char *what, int line) {
    if (!holds) {
        (void)std::fprintf(stderr, "test.cc:%d: %s\n", line, what);
        std::_Exit(1);
    }
}

template <typename F> bool throws(gcd_error code, const char *words, F misuse) {
    try {
        misuse();
    } catch (const gcd::Error &error) {
        return error.code() == code && std::strstr(error.what(), words);
    }
    return false;
}

struct Node {
    gcd::Field<Node> next;
    uint64_t value;
};

constexpr uint64_t node_bytes = 24;

struct World {
    gcd::Heap heap{"max=32M"};
    gcd::Layout<Node> nodes = heap.define<Node>("node");
    gcd::Thread t{heap};

    Node *node(uint64_t value) {
        Node *fresh = t.alloc(nodes);
        fresh->value = value;
        return fresh;
    }

    uint64_t live_bytes() {
        t.collect();
        return heap.stat("live_bytes");
    }

    void churn() {
        for (uint64_t goal = heap.stat("cycles") + 2; heap.stat("cycles") < goal;)
            std::memset(t.alloc_array<char>(4000)->begin(), -1, 4000);
    }
};

class Mixed : public Node {
  public:
    char letter;
    struct {
        double weight;
        gcd::Field<Node> to;
    } edges[40];
    std::array<gcd::Field<void>, 2> anything;
    gcd::Field<Node> &hidden() { return hidden_; }

  private:
    gcd::Field<Node> hidden_;
};

void a_layout_has_a_slot_for_each_field(World &w) {
    gcd::Root mixed(w.t, w.t.alloc(w.heap.define<Mixed>("mixed")));
    w.t.collect(); // so that each store below is from an old object to a young one
    auto fill = [&](uint64_t value, auto field) {
        Node *fresh = w.node(value);
        field()->store(w.t, fresh);
    };
    mixed->letter = 'x';
    for (uint64_t i = 0; i < 40; i++) {
        mixed->edges[i].weight = -0.1;
        fill(i, [&] { return &mixed->edges[i].to; });
    }
    fill(40, [&] { return &mixed->next; });
    fill(41, [&] { return &mixed->anything[1]; });
    fill(42, [&] { return &mixed->hidden(); });
    w.churn();
    CHECK(w.live_bytes() == 8 + sizeof(Mixed) + 43 * node_bytes);
    for (uint64_t i = 0; i < 40; i++)
        CHECK(mixed->edges[i].to.load(w.t)->value == i && mixed->edges[i].weight == -0.1);
    CHECK(mixed->next.load(w.t)->value == 40 && mixed->hidden().load(w.t)->value == 42);
    CHECK(static_cast<Node *>(mixed->anything[1].load(w.t))->value == 41);
    CHECK((*mixed).letter == 'x' && !mixed->anything[0].load(w.t));
    CHECK(!std::strcmp(gcd_layout_name(w.heap, gcd_layout_of(w.t, mixed.get())), "mixed"));
}

void an_allocation_updates_the_pointers_that_it_keeps(World &w) {
    struct Huge { // which always takes the slow path
        gcd::Field<Node> node;
        char filler[800000];
    };
    gcd::Layout<Huge> layout = w.heap.define<Huge>("huge");
    for (uint64_t i = 0; i < 200; i++) {
        const Node *first = w.node(i);
        Node *second = w.t.alloc(w.nodes, first);
        Node *none = nullptr;
        Huge *huge = w.t.alloc(layout, first, none, second);
        huge->node.init(w.t, second);
        CHECK(first->value == i && !none && huge->node.load(w.t) == second && !second->value);
    }
}

void arrays_keep_their_elements(World &w) {
    for (size_t count : {0UL, 1UL, 999UL, 100000UL}) {
        gcd::Root table(w.t, w.t.alloc_array<gcd::Field<Node>>(count));
        gcd::Root numbers(w.t, w.t.alloc_array<std::array<uint16_t, 3>>(count));
        for (size_t i = 0; i < count; i++) {
            Node *fresh = w.node(i % 1000);
            (*table)[i].store(w.t, fresh);
            (*numbers)[i][2] = static_cast<uint16_t>(i % 1000);
        }
        w.t.collect();
        size_t i = 0;
        for (const gcd::Field<Node> &field : std::as_const(*table))
            CHECK(field.load(w.t)->value == (*numbers)[i++][2]);
        CHECK(i == count && numbers->size() == count);
    }
}

void a_weak_reference_is_cleared(World &w) {
    gcd::Root target(w.t, w.node(1));
    gcd::Root weak(w.t, w.t.alloc_weak(target.get()));
    w.t.collect();
    CHECK(weak->load(w.t) == target.get() && target->value == 1);
    target.set(nullptr);
    w.t.collect();
    CHECK(!weak->load(w.t));
}

void an_exception_unroots_and_unparks(World &w) {
    gcd::Root kept(w.t, w.node(1));
    THROWS(GCD_BAD_ARGUMENT, "parked already", gcd::Root lost(w.t, w.node(2));
           gcd::Parked parked(w.t); gcd::Parked again(w.t));
    CHECK(w.live_bytes() == node_bytes && gcd_root_depth(w.t) == 1 && w.node(3)->value == 3);
}

void threads_push_onto_one_list(World &w) {
    constexpr uint64_t each = 20000;
    std::array<std::thread, 4> threads;
    const gcd::Global<Node> head(w.t, w.node(0));
    auto push = [&] {
        gcd::Thread t(w.heap);
        for (uint64_t value = 1; value <= each; value++) {
            t.alloc_array<char>(1500);
            Node *fresh = t.alloc(w.nodes);
            fresh->value = value;
            gcd::Field<Node> &first = head.load(t)->next;
            while (!first.cas(t, fresh->next.load(t), fresh))
                fresh->next.store(t, first.load(t));
            t.poll();
        }
    };
    {
        gcd::Parked parked(w.t);
        for (std::thread &thread : threads)
            thread = std::thread(push);
        for (std::thread &thread : threads)
            thread.join();
    }
    uint64_t sum = 0;
    for (Node *node = head.load(w.t); node; node = node->next.load(w.t))
        sum += node->value;
    CHECK(sum == threads.size() * each * (each + 1) / 2 && w.heap.stat("cycles") > 0);
}

void globals_move_and_end_anywhere(World &w) {
    std::vector<gcd::Global<Node>> globals;
    for (uint64_t i = 0; i < 100; i++) // NOLINTNEXTLINE(performance-*): growing moves them
        globals.emplace_back(w.t, w.node(i));
    std::thread([&] { globals.erase(globals.begin(), globals.begin() + 90); }).join();
    CHECK(w.live_bytes() == 10 * node_bytes);
    for (uint64_t i = 100; i < 200; i++) {
        Node *fresh = w.node(i);
        globals.emplace_back(w.t).store(w.t, fresh);
    }
    CHECK(w.live_bytes() == 110 * node_bytes);
    for (uint64_t i = 0; i < 110; i++)
        CHECK(globals[i].load(w.t)->value == 90 + i);
}

void misuse_is_an_error(World &w) {
    struct Initialised {
        gcd::Field<Node> next;
        int count = 1;
    };
    THROWS(GCD_BAD_ARGUMENT, "constructor sets byte 8", w.heap.define<Initialised>("bad"));
    THROWS(GCD_BAD_ARGUMENT, "can exist only in an object", Node local);
    THROWS(GCD_BAD_ARGUMENT, "unknown option", gcd::Heap bad("fast=1"));
    THROWS(GCD_BAD_ARGUMENT, "colour", w.heap.stat("colour"));
    THROWS(GCD_BAD_ARGUMENT, "was not defined", w.t.alloc(gcd::Layout<Node>()));
    THROWS(GCD_OUT_OF_MEMORY, "never fit", w.t.alloc_array<uint64_t>(SIZE_MAX / 8 + 2));
    gcd::Global<Node> global(w.t);
    gcd::Parked parked(w.t);
    THROWS(GCD_BAD_ARGUMENT, "parked", w.node(1));
    THROWS(GCD_BAD_ARGUMENT, "parked", global.load(w.t));
    THROWS(GCD_BAD_ARGUMENT, "parked", gcd::Global<Node> another(w.t));
    gcd::Thread other(gcd::Heap("max=8M")); // which keeps that heap open
    THROWS(GCD_BAD_ARGUMENT, "was not defined", other.alloc(w.nodes));
    THROWS(GCD_BAD_ARGUMENT, "another heap", global.store(other, nullptr));
    CHECK(other.alloc_array<char>(3)->size() == 3);
}

} // namespace

int main(int argc, char **argv) try {
    if (argc == 2 && !std::strcmp(argv[1], "out-of-order")) {
        World w;
        std::optional<gcd::Root<Node>> first(std::in_place, w.t);
        gcd::Root<Node> second(w.t);
        first.reset();
        std::_Exit(0);
    }
    for (auto test :
         {a_layout_has_a_slot_for_each_field, an_allocation_updates_the_pointers_that_it_keeps,
          arrays_keep_their_elements, a_weak_reference_is_cleared, an_exception_unroots_and_unparks,
          threads_push_onto_one_list, globals_move_and_end_anywhere, misuse_is_an_error}) {
        World w;
        test(w);
        CHECK(w.live_bytes() == 0);
    }
    std::puts("passed");
} catch (const std::exception &failure) {
    (void)std::fprintf(stderr, "%s\n", failure.what());
    return 1;
}
