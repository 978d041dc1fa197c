// gcd for C++17: typed fields, layouts derived from structs, and roots and parking that end with
// their scope.
//
// THE RULE of gcd.h holds: a T * is good until its thread's next safepoint, which is an allocation,
// poll, collect or Parked. Keep an object for longer in a Field, a Root or a Global.
//
// Failures throw gcd::Error. A Heap and a Thread convert to their C types, for the rest of gcd.h.
#ifndef GCD_HPP
#define GCD_HPP

#include "gcd.h"

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <new>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace gcd {

class Error : public std::runtime_error {
  public:
    Error(gcd_error code, const std::string &message) : std::runtime_error(message), code_(code) {}
    gcd_error code() const noexcept { return code_; }

  private:
    gcd_error code_;
};

template <typename T> class Field;

namespace detail { // no API

[[noreturn, gnu::cold, gnu::noinline]] inline void refuse(const char *message) {
    throw Error(GCD_BAD_ARGUMENT, message);
}

[[noreturn, gnu::cold, gnu::noinline]] inline void throw_last() {
    throw Error(gcd_last_error(), gcd_last_message());
}

template <typename T> T checked(T result) {
    if (GCD_UNLIKELY(!result))
        throw_last();
    return result;
}

// Updates `kept` even if it fails, since it has been a safepoint all the same.
[[gnu::cold, gnu::noinline]] inline void *alloc_slowly(gcd_thread *t, gcd_layout layout,
                                                       void **kept, size_t count) {
    gcd_slot *roots = checked(gcd_push(t, count));
    for (size_t i = 0; i < count; i++)
        gcd_init(t, &roots[i], kept[i]);
    void *fresh = gcd_alloc_slow(t, layout, 0);
    for (size_t i = 0; i < count; i++)
        kept[i] = gcd_load(t, &roots[i]);
    gcd_pop(t, count);
    return fresh;
}

[[gnu::cold, gnu::noinline]] inline gcd_slot *push_slowly(gcd_thread *t, void *object) {
    gcd_slot *slot = checked(gcd_push(t, 1));
    gcd_init(t, slot, object);
    return slot;
}

// gcd_push and gcd_init in one, which spares the zeroing.
[[gnu::always_inline]] inline gcd_slot *push(gcd_thread *t, void *object) {
    auto *slot = reinterpret_cast<gcd_slot *>(t->root_top);
    if (GCD_UNLIKELY(t->root_top >= t->root_limit))
        return push_slowly(t, object);
    gcd_init(t, slot, object);
    // Release pairs with the marker's load: it must not see what popped roots left behind.
    __atomic_store_n(&t->root_top, reinterpret_cast<uintptr_t>(slot + 1), __ATOMIC_RELEASE);
    return slot;
}

// To go on would free an object that is in use, and a destructor cannot throw.
[[noreturn, gnu::cold, gnu::noinline]] inline void out_of_order() noexcept {
    (void)std::fputs("a gcd::Root ended before a later root; use a gcd::Global for a root that has "
                     "no scope\n",
                     stderr);
    std::abort();
}

[[gnu::always_inline]] inline void pop(gcd_thread *t, gcd_slot *slot) {
    if (GCD_UNLIKELY(t->root_top != reinterpret_cast<uintptr_t>(slot + 1)))
        out_of_order();
    __atomic_store_n(&t->root_top, reinterpret_cast<uintptr_t>(slot), __ATOMIC_RELAXED);
}

// Heap::define constructs one specimen of a struct, whose Fields report here where they are. No
// other Field is ever constructed, since an allocation only zeroes.
struct Survey {
    static inline thread_local Survey *current = nullptr;

    explicit Survey(size_t size) : specimen(size), outer(std::exchange(current, this)) {}
    Survey(const Survey &) = delete;
    Survey &operator=(const Survey &) = delete;
    ~Survey() { current = outer; }

    static void report(const void *field) {
        size_t offset = current ? reinterpret_cast<uintptr_t>(field) -
                                      reinterpret_cast<uintptr_t>(current->specimen.data())
                                : 0;
        if (!current || offset >= current->specimen.size())
            refuse("a gcd::Field can exist only in an object from Thread::alloc; elsewhere, use a "
                   "Root or a Global");
        current->slots.push_back(offset);
    }

    // Makes the compiler keep the specimen's zeroes, which a constructor would let it forget.
    void settle() { __asm__ volatile("" : : "r"(specimen.data()) : "memory"); }

    std::vector<unsigned char> specimen;
    std::vector<size_t> slots;
    Survey *outer;
};

// An open heap, which its Heaps, Threads and Globals share.
struct Open {
    static inline std::atomic<uint64_t> opened{0};

    explicit Open(const char *options) : heap(checked(gcd_open(options))) {}
    Open(const Open &) = delete;
    Open &operator=(const Open &) = delete;
    ~Open() { gcd_close(heap); }

    gcd_heap *heap;
    uint64_t number = ++opened;
    // The slots of destroyed Globals. Only an attached thread could give them back to the library.
    std::mutex mutex;
    std::vector<gcd_slot *> spare_globals;
    size_t globals = 0; // spare_globals has room for them all
};

template <typename T> inline constexpr bool is_field = false;
template <typename T> inline constexpr bool is_field<Field<T>> = true;

} // namespace detail

// A member that refers to a T, or is null. Field<void> refers to any object. Each call is atomic.
template <typename T> class Field {
  public:
    Field() : slot_() { detail::Survey::report(this); }
    Field(const Field &) = delete;
    Field &operator=(const Field &) = delete;

    T *load(gcd_thread *t) const { return static_cast<T *>(gcd_load(t, &slot_)); }
    void store(gcd_thread *t, T *object) { gcd_store(t, &slot_, object); }

    // A store with no barrier, for an object that was allocated since the thread's last safepoint.
    // Anywhere else it loses objects.
    void init(gcd_thread *t, T *object) { gcd_init(t, &slot_, object); }

    // Stores `desired` if the field refers to `expected`, and says whether it did.
    bool cas(gcd_thread *t, T *expected, T *desired) {
        return gcd_cas(t, &slot_, expected, desired);
    }

  private:
    mutable gcd_slot slot_; // a load may heal it
};

// An object from Thread::alloc_array. E is a Field, or plain data.
template <typename E> class Array {
  public:
    Array() = delete;
    Array(const Array &) = delete;
    Array &operator=(const Array &) = delete;

    size_t size() const { return gcd_size(this) / sizeof(E); }
    E *begin() { return reinterpret_cast<E *>(this); }
    E *end() { return begin() + size(); }
    const E *begin() const { return reinterpret_cast<const E *>(this); }
    const E *end() const { return begin() + size(); }
    E &operator[](size_t index) { return begin()[index]; }
    const E &operator[](size_t index) const { return begin()[index]; }
};

// An object from Thread::alloc_weak, which refers to a T without keeping it alive.
template <typename T> class Weak {
  public:
    Weak() = delete;
    Weak(const Weak &) = delete;
    Weak &operator=(const Weak &) = delete;

    // Null once it is cleared.
    T *load(gcd_thread *t) const {
        return static_cast<T *>(
            gcd_weak_get(t, reinterpret_cast<gcd_weak *>(const_cast<Weak *>(this))));
    }
};

// The shape of a T in one heap, from Heap::define.
template <typename T> class Layout {
  public:
    Layout() = default;
    operator gcd_layout() const { return layout_; }

  private:
    friend class Heap;
    friend class Thread;
    Layout(gcd_layout layout, uint64_t heap) : layout_(layout), heap_(heap) {}

    gcd_layout layout_ = 0;
    uint64_t heap_ = 0;
};

// A handle to a heap, which closes when its last Heap, Thread and Global have gone.
class Heap {
  public:
    explicit Heap(const char *options = nullptr) : open_(std::make_shared<detail::Open>(options)) {}
    Heap(const Heap &) = default; // there is no move, so no Heap is ever empty
    Heap &operator=(const Heap &) = default;

    operator gcd_heap *() const { return open_->heap; }

    // Makes a layout with a slot for each Field of T, also in its bases, members and arrays.
    template <typename T> Layout<T> define(const char *name) const {
        static_assert(std::is_trivially_destructible_v<T>,
                      "a gcd object is never destroyed, so it cannot have a destructor");
        static_assert(!std::is_polymorphic_v<T>,
                      "a gcd object starts as zeroes, so it cannot have virtual functions");
        static_assert(std::is_default_constructible_v<T>,
                      "a gcd object needs a default constructor, and no Field in a union");
        static_assert(alignof(T) <= 8, "a gcd object is aligned to only 8 bytes");
        detail::Survey survey(sizeof(T));
        survey.settle();
        ::new (survey.specimen.data()) T;
        survey.settle();
        for (size_t i = 0; i < sizeof(T); i++)
            if (survey.specimen[i])
                throw Error(GCD_BAD_ARGUMENT, "layout \"" + std::string(name ? name : "") +
                                                  "\": a gcd object starts as zeroes, but its "
                                                  "constructor sets byte " +
                                                  std::to_string(i));
        return {detail::checked(
                    gcd_define(*this, name, sizeof(T), survey.slots.data(), survey.slots.size())),
                open_->number};
    }

    // Reads one statistic, such as "cycles" or "live_bytes".
    uint64_t stat(const char *name) const {
        uint64_t value = 0;
        detail::checked(gcd_stat(*this, name, &value));
        return value;
    }

  private:
    friend class Thread;
    std::shared_ptr<detail::Open> open_;
};

// Attaches the calling thread until the end of the scope. Every method is a safepoint.
class Thread {
  public:
    explicit Thread(const Heap &heap)
        : t_(detail::checked(gcd_attach(heap))), heap_(heap.open_->number), open_(heap.open_) {}
    Thread(const Thread &) = delete;
    Thread &operator=(const Thread &) = delete;
    ~Thread() { gcd_detach(t_); }

    operator gcd_thread *() const { return t_; }

    // Returns a zeroed object. No constructor runs. Each pointer in `kept` is updated, and so stays
    // good. That is cheaper than a Root, as only the slow path has anything to do.
    template <typename T, typename... U>
    [[gnu::always_inline]] T *alloc(const Layout<T> &layout, U *&...kept) {
        if (GCD_UNLIKELY(layout.heap_ != heap_))
            detail::refuse("this gcd::Layout was not defined in the thread's heap");
        constexpr size_t size = GCD_HEADER_BYTES + (sizeof(T) + 7) / 8 * 8;
        if constexpr (size < GCD_BUFFER_MAX) // gcd_alloc, with a size that the compiler knows
            if (GCD_LIKELY(gcd_fits(t_, size)))
                return static_cast<T *>(gcd_bump(t_, size, layout));
        void *objects[] = {const_cast<std::remove_const_t<U> *>(kept)..., nullptr};
        void *fresh = detail::alloc_slowly(t_, layout, objects, sizeof...(U));
        [[maybe_unused]] void **moved = objects;
        ((kept = static_cast<U *>(*moved++)), ...);
        return static_cast<T *>(detail::checked(fresh));
    }

    template <typename E> Array<E> *alloc_array(size_t count) {
        static_assert(detail::is_field<E> || (std::is_trivially_default_constructible_v<E> &&
                                              std::is_trivially_destructible_v<E>),
                      "a gcd array's element is a Field, or plain data with no Field in it");
        static_assert(alignof(E) <= 8, "a gcd array is aligned to only 8 bytes");
        size_t bytes = count > SIZE_MAX / sizeof(E) ? SIZE_MAX : count * sizeof(E);
        return static_cast<Array<E> *>(detail::checked(
            gcd_alloc_tail(t_, detail::is_field<E> ? GCD_SLOT_ARRAY : GCD_BYTE_ARRAY, bytes)));
    }

    // It keeps `target` alive across its own safepoint.
    template <typename T> Weak<T> *alloc_weak(T *target) {
        return reinterpret_cast<Weak<T> *>(detail::checked(gcd_weak_new(t_, GCD_WEAK, target)));
    }

    void poll() { gcd_poll(t_); }
    void collect() { gcd_collect(t_); }

  private:
    friend class Parked;
    template <typename T> friend class Global;

    gcd_thread *t_;
    uint64_t heap_;
    std::shared_ptr<detail::Open> open_;
    bool parked_ = false;
};

// Parks a thread until the end of the scope. Meanwhile it may block, and uses no object or root.
class Parked {
  public:
    explicit Parked(Thread &t) : t_(t) {
        if (std::exchange(t.parked_, true))
            detail::refuse("this gcd::Thread is parked already");
        gcd_park(t);
    }
    Parked(const Parked &) = delete;
    Parked &operator=(const Parked &) = delete;
    ~Parked() {
        gcd_unpark(t_);
        t_.parked_ = false;
    }

  private:
    Thread &t_;
};

// Keeps an object alive until the end of the scope. Each use loads it anew, so it is good across
// safepoints. Roots are a stack: one that ends before a later one aborts the program.
template <typename T> class Root {
  public:
    [[gnu::always_inline]] explicit Root(Thread &t, T *object = nullptr)
        : t_(t), slot_(detail::push(t, object)) {}
    Root(const Root &) = delete;
    Root &operator=(const Root &) = delete;
    static void *operator new(size_t) = delete;
    static void *operator new[](size_t) = delete;

    [[gnu::always_inline]] ~Root() { detail::pop(t_, slot_); }

    T *get() const { return static_cast<T *>(gcd_load(t_, slot_)); }
    T *operator->() const { return get(); }
    std::add_lvalue_reference_t<T> operator*() const { return *get(); }
    void set(T *object) { gcd_init(t_, slot_, object); }

  private:
    Thread &t_;
    gcd_slot *slot_;
};

// Keeps an object alive for any thread of its heap. It may be moved, and destroyed anywhere.
template <typename T> class Global {
  public:
    explicit Global(Thread &t, T *object = nullptr) : open_(t.open_) {
        if (t.parked_)
            detail::refuse("a parked gcd::Thread cannot make a Global");
        std::lock_guard<std::mutex> lock(open_->mutex);
        std::vector<gcd_slot *> &spare = open_->spare_globals;
        if (spare.empty()) {
            if (spare.capacity() <= open_->globals)
                spare.reserve(2 * open_->globals + 1);
            spare.push_back(detail::checked(gcd_global_new(t)));
            open_->globals++;
        }
        slot_ = spare.back();
        spare.pop_back();
        gcd_store(t, slot_, object);
    }
    Global(Global &&other) noexcept : open_(std::move(other.open_)), slot_(other.slot_) {}
    Global &operator=(Global other) noexcept {
        std::swap(open_, other.open_);
        std::swap(slot_, other.slot_);
        return *this;
    }

    ~Global() {
        if (!open_)
            return;
        // Null needs no barrier, and so no attachment.
        __atomic_store_n(&slot_->bits, 0, __ATOMIC_RELAXED);
        std::lock_guard<std::mutex> lock(open_->mutex);
        open_->spare_globals.push_back(slot_);
    }

    T *load(Thread &t) const { return static_cast<T *>(gcd_load(t, slot(t))); }
    void store(Thread &t, T *object) { gcd_store(t, slot(t), object); }

  private:
    gcd_slot *slot(Thread &t) const {
        if (GCD_UNLIKELY(t.open_ != open_ || t.parked_))
            detail::refuse(t.parked_ ? "a parked gcd::Thread cannot use a Global"
                                     : "this gcd::Global is of another heap, or was moved from");
        return slot_;
    }

    std::shared_ptr<detail::Open> open_;
    gcd_slot *slot_ = nullptr;
};

} // namespace gcd

#endif
