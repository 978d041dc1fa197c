//! What keeps an object across safepoints.

use crate::abi::{self, Slot};
use crate::fast::{self, mutator};
use crate::object::{address_of, object_at};
use crate::{attachment, Error, Heap, Object, Thread};
use std::marker::PhantomData;
use std::num::NonZeroU64;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// Keeps an object alive for one attachment. Roots may be moved, stored and dropped in any order,
/// and are cheapest when the last made is the first dropped. A leaked root lasts until its
/// attachment ends.
///
/// To use one outside the [`Heap::attach`] that made it panics.
pub struct Root<T> {
    slot: usize,
    owner: NonZeroU64,
    to: PhantomData<*mut T>,
}

impl<T: Object> Root<T> {
    /// Roots an object. It is no safepoint. It panics if the root stack, of 16 Mi roots, is full.
    #[inline(always)]
    #[track_caller]
    pub fn new(object: &T) -> Self {
        let object = address_of(object);
        // SAFETY: IN HEAP, so an attachment is running, and has a number.
        unsafe {
            let owner = NonZeroU64::new_unchecked(fast::attachment());
            let slot = match fast::push(object) {
                Some(slot) => slot,
                None => attachment::root_slowly(object),
            };
            Root { slot, owner, to: PhantomData }
        }
    }

    /// The object, until the next safepoint.
    #[inline(always)]
    #[track_caller]
    pub fn get<'t>(&self, _thread: &'t Thread) -> &'t T {
        // SAFETY: the slot holds a T, and the result borrows the thread.
        unsafe { object_at(self.load()) }
    }

    /// Keeps another object instead.
    #[inline(always)]
    #[track_caller]
    pub fn set(&self, object: &T) {
        self.slot().store(address_of(object), Release) // pairs with the marker's load
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn load(&self) -> usize {
        let slot = self.slot();
        // SAFETY: the slot is the running attachment's.
        unsafe { fast::load(slot) }
    }

    #[inline(always)]
    #[track_caller]
    fn slot(&self) -> &Slot {
        if self.owner.get() != fast::attachment() {
            refuse()
        }
        // SAFETY: OWNED, and the stack is never popped below a root that is alive.
        unsafe { &*(self.slot as *const Slot) }
    }
}

#[cold]
#[track_caller]
fn refuse() -> ! {
    panic!("this Root belongs to an attachment that is parked or has ended; use a Global")
}

impl<T> Drop for Root<T> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the pop is of the running attachment's stack, and the slot is not used again.
        unsafe {
            if self.owner.get() != fast::attachment() || !fast::pop(self.slot) {
                attachment::unroot_slowly(self.slot, self.owner.get())
            }
        }
    }
}

/// Keeps an object alive for any thread, and its heap open. This is how objects pass between
/// threads. It may be dropped anywhere. To use one with another heap panics.
pub struct Global<T> {
    slot: usize,
    heap: Heap,
    to: PhantomData<fn(T) -> T>, // Send and Sync, by SHARED
}

impl<T: Object> Global<T> {
    /// Roots an object. It is no safepoint.
    pub fn new(object: &T) -> Result<Self, Error> {
        let heap = Thread::of(object).heap().clone();
        let spare = heap.0.spare_globals().pop();
        // SAFETY: IN HEAP.
        let slot = spare.unwrap_or_else(|| unsafe { abi::gcd_global_new(mutator()) } as usize);
        let global = Global { slot: Error::unless_null(slot)?, heap, to: PhantomData };
        global.set(object);
        Ok(global)
    }

    /// The object, until the next safepoint.
    #[inline]
    #[track_caller]
    pub fn get<'t>(&self, _thread: &'t Thread) -> &'t T {
        fast::expect_heap(self.heap.0.number, "Global");
        // SAFETY: OWNED. The slot holds a T, and the result borrows the thread.
        unsafe { object_at(fast::load(self.slot())) }
    }

    /// Keeps another object instead, atomically.
    #[inline]
    #[track_caller]
    pub fn set(&self, object: &T) {
        fast::expect_heap(self.heap.0.number, "Global");
        // SAFETY: OWNED and IN HEAP.
        unsafe { fast::store(self.slot(), address_of(object)) }
    }
}

impl<T> Global<T> {
    fn slot(&self) -> &Slot {
        // SAFETY: the slot lasts as long as the heap.
        unsafe { &*(self.slot as *const Slot) }
    }
}

impl<T> Drop for Global<T> {
    fn drop(&mut self) {
        self.slot().store(0, Relaxed); // null needs no barrier, and so no attachment
        self.heap.0.spare_globals().push(self.slot);
    }
}

#[test]
fn a_queue_of_roots_keeps_the_stack_shallow() -> Result<(), Error> {
    Heap::open("max=8M")?.attach(|t| {
        let object = t.alloc_bytes(&[])?;
        let first = Root::new(object);
        let bottom = first.slot;
        let mut queue: std::collections::VecDeque<_> =
            (0..100).map(|_| Root::new(object)).collect();
        for _ in 0..100_000 {
            queue.push_back(Root::new(object));
            assert!(queue.pop_front().unwrap().slot - bottom < 10_000 * abi::SLOT_BYTES);
        }
        drop((queue, first));
        assert_eq!(Root::new(object).slot, bottom);
        Ok(())
    })
}
