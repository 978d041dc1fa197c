//! The fast paths, as docs/jit.md gives them, on the running attachment.
//!
//! Each unsafe function needs there to be one, and its slots, objects and layouts to be of that
//! one's heap. A safepoint also needs no reference to be alive. The slow paths are "C", so that
//! their callers need no code for unwinding.

use crate::abi::{self, Mutator, Slot, HEADER_BYTES, SLOT_BYTES};
use crate::Error;
use std::arch::x86_64::{_mm_prefetch, _MM_HINT_T0};
use std::cell::Cell;
use std::ptr::{addr_of, null};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

struct Running {
    mutator: Cell<*const Mutator>,
    attachment: Cell<u64>,
    heap: Cell<u64>,
    /// Copies from the mutator, which spare each barrier a load. `safepoint` keeps them right.
    bad_mask: Cell<usize>,
    old_end: Cell<usize>,
}

// It has no destructor, so it works while other thread-locals are being destroyed.
thread_local!(static RUNNING: Running = const {
    Running {
        mutator: Cell::new(null()),
        attachment: Cell::new(0),
        heap: Cell::new(0),
        bad_mask: Cell::new(0),
        old_end: Cell::new(0),
    }
});

/// Makes an attachment the running one, after the call that attached or unparked it.
pub unsafe fn enter(mutator: *const Mutator, attachment: u64, heap: u64) {
    RUNNING.with(|running| {
        running.mutator.set(mutator);
        running.attachment.set(attachment);
        running.heap.set(heap);
    });
    // SAFETY: it is running now.
    unsafe { safepoint(|_| ()) }
}

pub fn leave() {
    RUNNING.with(|running| running.attachment.set(0));
}

/// The running attachment's number, or 0.
#[inline(always)]
pub fn attachment() -> u64 {
    RUNNING.with(|running| running.attachment.get())
}

#[inline(always)]
pub unsafe fn mutator<'t>() -> &'t Mutator {
    // SAFETY: an attachment is running.
    unsafe { &*RUNNING.with(|running| running.mutator.get()) }
}

/// Every call of the library's that may be a safepoint goes through here.
#[inline]
pub unsafe fn safepoint<R>(call: impl FnOnce(&Mutator) -> R) -> R {
    // SAFETY: an attachment is running.
    let t = unsafe { mutator() };
    let result = call(t);
    RUNNING.with(|running| {
        running.bad_mask.set(t.bad_mask.get());
        running.old_end.set(t.old_view.get() + t.span.get());
    });
    result
}

/// Panics unless the running attachment's heap has this number (OWNED).
#[inline(always)]
#[track_caller]
pub fn expect_heap(heap: u64, what: &str) {
    #[cold]
    #[track_caller]
    fn refuse(what: &str) -> ! {
        panic!("this {what} belongs to another heap than the one that the thread is attached to")
    }
    if heap != RUNNING.with(|running| running.heap.get()) {
        refuse(what)
    }
}

/// Allocates from the buffer, if it has room. `head_bytes` is the size that the layout was defined
/// with. It is no safepoint.
#[inline(always)]
pub unsafe fn bump(layout: usize, head_bytes: usize, tail_bytes: usize) -> Option<usize> {
    if head_bytes >= abi::BUFFER_MAX || tail_bytes >= abi::BUFFER_MAX {
        return None;
    }
    // SAFETY: an attachment is running.
    let t = unsafe { mutator() };
    let header = t.top.get();
    let end = header + HEADER_BYTES + ((head_bytes + 7) & !7) + ((tail_bytes + 7) & !7);
    if end > t.limit.load(Relaxed) {
        unlikely();
        return None;
    }
    t.top.set(end);
    // SAFETY: the buffer is the attachment's own, and a prefetch never faults.
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>((header + abi::ZEROING_STEP) as *const i8);
        *(header as *mut usize) = layout + tail_bytes;
    }
    Some(header + HEADER_BYTES)
}

/// A safepoint.
#[inline(always)]
pub unsafe fn alloc(layout: usize, head_bytes: usize, tail_bytes: usize) -> Result<usize, Error> {
    // SAFETY: as for this function.
    unsafe {
        match bump(layout, head_bytes, tail_bytes) {
            Some(object) => Ok(object),
            None => Error::unless_null(alloc_slowly(layout, tail_bytes)),
        }
    }
}

/// A safepoint. It returns 0 if it fails.
#[cold]
pub unsafe extern "C" fn alloc_slowly(layout: usize, tail_bytes: usize) -> usize {
    // SAFETY: as for this function.
    unsafe { safepoint(|t| abi::gcd_alloc_slow(t, layout, tail_bytes)) }
}

/// A safepoint.
#[inline(always)]
pub unsafe fn poll() {
    // SAFETY: an attachment is running.
    unsafe {
        if mutator().limit.load(Relaxed) == 0 {
            safepoint(|t| abi::gcd_poll_slow(t))
        }
    }
}

#[inline(always)]
pub unsafe fn load(slot: &Slot) -> usize {
    let word = slot.load(Acquire); // pairs with `store`
    if word & RUNNING.with(|running| running.bad_mask.get()) != 0 {
        // SAFETY: as for this function.
        return unsafe { load_slowly(slot, word) };
    }
    word
}

#[cold]
unsafe extern "C" fn load_slowly(slot: &Slot, word: usize) -> usize {
    // SAFETY: as for `load`.
    unsafe { abi::gcd_load_slow(mutator(), slot, word) }
}

#[inline(always)]
pub unsafe fn store(slot: &Slot, object: usize) {
    slot.store(object, Release); // pairs with `load`
    let slot = slot as *const Slot as usize;
    if slot >= RUNNING.with(|running| running.old_end.get()) {
        return;
    }
    unlikely();
    // SAFETY: an attachment is running.
    let t = unsafe { mutator() };
    let offset = slot.wrapping_sub(t.old_view.get());
    if offset < t.span.get() && object & t.young_mask.get() != 0 {
        let card = t.cards.get() + (offset >> abi::CARD_SHIFT);
        let coarse = t.coarse.get() + (offset >> abi::COARSE_SHIFT);
        // SAFETY: the tables have a byte for every offset within the span.
        let [card, coarse] = [card, coarse].map(|byte| unsafe { &*(byte as *const AtomicU8) });
        // Each release pairs with the collector's claim of that card.
        if card.load(Relaxed) != abi::CARD_DIRTY {
            card.store(abi::CARD_DIRTY, Release);
            coarse.store(abi::CARD_DIRTY, Release);
        }
    }
}

/// Moves the code that follows out of its caller's way.
#[cold]
#[inline]
fn unlikely() {}

#[inline(always)]
fn root_top(t: &Mutator) -> usize {
    // SAFETY: only this thread writes it, so a plain read races with nothing.
    unsafe { *addr_of!(t.root_top).cast::<usize>() }
}

/// Pushes a root that holds `object`, unless the stack would have to grow.
#[inline(always)]
pub unsafe fn push(object: usize) -> Option<usize> {
    // SAFETY: an attachment is running.
    let t = unsafe { mutator() };
    let slot = root_top(t);
    if slot >= t.root_limit.get() {
        unlikely();
        return None;
    }
    // SAFETY: the stack has memory up to its limit.
    unsafe { &*(slot as *const Slot) }.store(object, Release);
    // Release pairs with the marker's load: it must not see what popped roots left behind.
    t.root_top.store(slot + SLOT_BYTES, Release);
    Some(slot)
}

/// Pops the root at `slot` if it is the top one, and says whether it was.
#[inline(always)]
pub unsafe fn pop(slot: usize) -> bool {
    // SAFETY: an attachment is running.
    let t = unsafe { mutator() };
    let on_top = slot + SLOT_BYTES == root_top(t);
    if on_top {
        t.root_top.store(slot, Relaxed);
    }
    on_top
}
