// Builds a list in a gcd heap, collects, and sums it.
#include <gcd.hpp>

#include <cstdio>

struct Cell {
    gcd::Field<Cell> next;
    uint64_t value;
};

int main() try {
    gcd::Heap heap("max=64M");
    gcd::Layout<Cell> cells = heap.define<Cell>("cell");
    gcd::Thread t(heap);

    gcd::Root<Cell> head(t);
    for (uint64_t value = 1; value <= 100000; value++) {
        gcd::Root cell(t, t.alloc(cells));
        t.alloc(cells); // garbage, and a safepoint
        cell->value = value;
        cell->next.store(t, head.get());
        head.set(cell.get());
    }
    t.collect();

    uint64_t sum = 0;
    for (Cell *cell = head.get(); cell; cell = cell->next.load(t))
        sum += cell->value;
    std::printf("sum %lu, %lu bytes live\n", sum, heap.stat("live_bytes"));
} catch (const std::exception &failure) {
    (void)std::fprintf(stderr, "%s\n", failure.what());
    return 1;
}
