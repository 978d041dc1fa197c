// Builds a list in a gcd heap, with roots that end with their scope, collects, and sums it.
#include <gcd.h>

#include <cstddef>
#include <cstdio>
#include <memory>
#include <stdexcept>

namespace {

template <typename T> T checked(T result) {
    if (!result)
        throw std::runtime_error(gcd_last_message());
    return result;
}

// A field that refers to a T.
template <typename T> class Field {
  public:
    T *load(gcd_thread *t) { return static_cast<T *>(gcd_load(t, &slot_)); }
    void store(gcd_thread *t, T *object) { gcd_store(t, &slot_, object); }

  private:
    gcd_slot slot_;
};

// Keeps an object alive until the end of its scope, however that comes. Each use loads it anew, so
// it is good across safepoints.
template <typename T> class Root {
  public:
    Root(gcd_thread *t, T *object) : t_(t), slot_(checked(gcd_push(t, 1))) { set(object); }
    Root(const Root &) = delete;
    Root &operator=(const Root &) = delete;
    ~Root() { gcd_pop(t_, 1); }

    T *get() const { return static_cast<T *>(gcd_load(t_, slot_)); }
    T *operator->() const { return get(); }
    void set(T *object) { gcd_store(t_, slot_, object); }

  private:
    gcd_thread *t_;
    gcd_slot *slot_;
};

struct Cell {
    Field<Cell> next;
    uint64_t value;
};

void run() {
    std::unique_ptr<gcd_heap, void (*)(gcd_heap *)> heap(checked(gcd_open("max=64M")), gcd_close);
    gcd_thread *t = checked(gcd_attach(heap.get()));
    const size_t slots[] = {offsetof(Cell, next)};
    gcd_layout layout = checked(gcd_define(heap.get(), "cell", sizeof(Cell), slots, 1));

    Root<Cell> head(t, nullptr);
    for (uint64_t value = 1; value <= 100000; value++) {
        Root<Cell> cell(t, static_cast<Cell *>(checked(gcd_alloc(t, layout))));
        checked(gcd_alloc(t, layout)); // garbage, and a safepoint
        cell->value = value;
        cell->next.store(t, head.get());
        head.set(cell.get());
    }
    gcd_collect(t);

    uint64_t sum = 0;
    uint64_t live = 0;
    for (Cell *cell = head.get(); cell; cell = cell->next.load(t))
        sum += cell->value;
    checked(gcd_stat(heap.get(), "live_bytes", &live));
    std::printf("sum %lu, %lu bytes live\n", sum, live);
}

} // namespace

int main() {
    try {
        run();
    } catch (const std::exception &failure) {
        (void)std::fprintf(stderr, "%s\n", failure.what());
        return 1;
    }
}
