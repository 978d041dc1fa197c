// binary-trees on gcd.hpp. trees.c says what it prints.
#include <gcd.hpp>

#include <algorithm>
#include <chrono>

namespace {

using Clock = std::chrono::steady_clock;

constexpr unsigned least_depth = 4;
constexpr unsigned lap_depth = 10;

struct Node {
    gcd::Field<Node> left, right;
};

struct Forest {
    gcd::Layout<Node> nodes;
    Clock::time_point lap_start;
    Clock::duration worst_lap;
};

[[gnu::cold, gnu::noinline]] void lap(Forest &f) {
    Clock::time_point now = Clock::now();
    f.worst_lap = std::max(f.worst_lap, now - std::exchange(f.lap_start, now));
}

Node *build(gcd::Thread &t, Forest &f, unsigned depth) {
    if (depth == 0)
        return t.alloc(f.nodes);
    gcd::Root left(t, build(t, f, depth - 1));
    Node *right = build(t, f, depth - 1);
    Node *node = t.alloc(f.nodes, right);
    if (depth == lap_depth)
        lap(f);
    node->left.init(t, left.get());
    node->right.init(t, right);
    return node;
}

Node *tree(gcd::Thread &t, Forest &f, unsigned depth) {
    if (depth >= lap_depth)
        f.lap_start = Clock::now();
    return build(t, f, depth);
}

uint64_t count(gcd_thread *t, const Node *node) {
    const Node *left = node->left.load(t);
    if (!left)
        return 1;
    uint64_t nodes = 1 + count(t, left);
    const Node *right = node->right.load(t);
    return right ? nodes + count(t, right) : nodes;
}

} // namespace

int main(int argc, char **argv) try {
    unsigned long most = argc == 2 ? std::strtoul(argv[1], nullptr, 10) : 0;
    if (most < least_depth || most > 30)
        throw std::invalid_argument("usage: trees DEPTH, from 4 to 30");
    gcd::Heap heap;
    Forest f{heap.define<Node>("node"), {}, {}};
    gcd::Thread t(heap);
    uint64_t nodes = count(t, tree(t, f, most + 1));
    uint64_t peak = 0;
    gcd::Root kept(t, tree(t, f, most));
    for (unsigned depth = least_depth; depth <= most; depth += 2) {
        for (uint64_t i = 0; i < 1UL << (most - depth + least_depth); i++)
            nodes += count(t, tree(t, f, depth));
        peak = std::max(peak, heap.stat("committed_bytes"));
    }
    std::printf("%lu %ld %lu\n", nodes + count(t, kept.get()),
                f.worst_lap / std::chrono::microseconds(1), peak);
} catch (const std::exception &failure) {
    (void)std::fprintf(stderr, "%s\n", failure.what());
    return 1;
}
