//! Safepoints: allocating, polling, parking and collecting.

use crate::object::{address_of, object_at};
use crate::{
    abi, attachment, fast, Any, Array, Bytes, Error, Heap, Layout, Member, Object, Root, Struct,
    Weak,
};
use std::marker::PhantomData;
use std::mem::size_of;
use std::ptr::NonNull;

/// One thread's attachment to one heap, from [`Heap::attach`]. References borrow it, and each
/// method that takes it by `&mut` is a safepoint, at which objects move.
#[derive(Debug)]
pub struct Thread(PhantomData<*mut ()>); // only a proof: the state is thread-local

impl Thread {
    /// The caller makes one for each attachment.
    pub(crate) unsafe fn new() -> Thread {
        Thread(PhantomData)
    }

    /// The thread that a reference borrows. A fresh object keeps the `&mut Thread` borrowed, and
    /// this is the way to read roots meanwhile.
    #[inline]
    pub fn of<T: Object>(_object: &T) -> &Thread {
        // SAFETY: a Thread has no bytes, and the object borrows the running one (IN HEAP).
        unsafe { NonNull::dangling().as_ref() }
    }

    /// The heap that this thread is attached to.
    pub fn heap(&self) -> &Heap {
        // SAFETY: ONE RUNNING.
        unsafe { attachment::heap() }
    }

    /// Allocates an object whose members are all zero or `None`.
    #[inline(always)]
    #[track_caller]
    pub fn alloc<T: Struct>(&mut self, layout: Layout<T>) -> Result<&T, Error> {
        // SAFETY: ONE RUNNING and OWNED; `&mut self` shows that no reference is alive.
        // Zeroes are a valid T (SHARED).
        unsafe { Ok(object_at(fast::alloc(layout.bits(), size_of::<T>(), 0)?)) }
    }

    /// Runs `first`, allocates an object, and returns it with what `first` gave. That is cheaper
    /// than a [`Root`], as only the slow path has anything to do.
    #[inline(always)]
    #[track_caller]
    pub fn alloc_after<T: Struct, U: Object>(
        &mut self,
        layout: Layout<T>,
        first: impl FnOnce(&mut Thread) -> Result<&U, Error>,
    ) -> Result<(&T, &U), Error> {
        /// Returns the new object or 0, and where the kept one is now.
        #[cold]
        unsafe fn slowly(layout: usize, kept: usize) -> (usize, usize) {
            // SAFETY: the caller gives an object, and has no reference.
            unsafe {
                let root = Root::<Any>::new(object_at(kept));
                (fast::alloc_slowly(layout, 0), root.load())
            }
        }
        let kept = address_of(first(self)?);
        let layout = layout.bits();
        // SAFETY: as in `alloc`. Either there is no safepoint, or `kept` is rooted across it.
        unsafe {
            let (fresh, kept) = match fast::bump(layout, size_of::<T>(), 0) {
                Some(fresh) => (fresh, kept),
                None => {
                    let (fresh, kept) = slowly(layout, kept);
                    (Error::unless_null(fresh)?, kept)
                }
            };
            Ok((object_at(fresh), object_at(kept)))
        }
    }

    /// Allocates an array whose elements are all zero or `None`. It panics if `E` has no size.
    #[inline]
    #[track_caller]
    pub fn alloc_array<E: Member>(&mut self, length: usize) -> Result<&Array<E>, Error> {
        assert!(size_of::<E>() != 0, "an array's elements must have a size");
        let layout = if E::IS_SLOTS { abi::SLOT_ARRAY } else { abi::BYTE_ARRAY };
        let bytes = length.saturating_mul(size_of::<E>());
        // SAFETY: as in `alloc`. The library refuses a size that has saturated.
        unsafe { Ok(object_at(fast::alloc(layout, 0, bytes)?)) }
    }

    /// Allocates a copy of some bytes.
    #[inline]
    pub fn alloc_bytes(&mut self, bytes: &[u8]) -> Result<&Bytes, Error> {
        // SAFETY: as in `alloc`, so the source is not in this heap. Nobody else has the copy yet.
        unsafe {
            let address = fast::alloc(abi::BYTE_ARRAY, 0, bytes.len())?;
            bytes.as_ptr().copy_to_nonoverlapping(address as *mut u8, bytes.len());
            Ok(object_at(address))
        }
    }

    /// Allocates a weak reference to a rooted object.
    #[track_caller]
    pub fn alloc_weak<T: Object>(&mut self, target: &Root<T>) -> Result<&Weak<T>, Error> {
        let target = address_of(target.get(self));
        // SAFETY: as in `alloc`. The library roots the target across its safepoint.
        unsafe {
            let weak = fast::safepoint(|t| abi::gcd_weak_new(t, abi::WEAK, target));
            Ok(object_at(Error::unless_null(weak)?))
        }
    }

    /// Call this in loops that run for long without allocating.
    #[inline(always)]
    pub fn poll(&mut self) {
        // SAFETY: as in `alloc`.
        unsafe { fast::poll() }
    }

    /// Runs `body` while the collector goes on without this thread. Put anything that may block in
    /// it: a lock, a join, input. `body` may attach to another heap.
    pub fn park<R>(&mut self, body: impl FnOnce() -> R) -> R {
        // SAFETY: `self` is borrowed until it returns.
        unsafe { attachment::parked(body) }
    }

    /// Waits for a new collection of the whole heap. Other threads run on.
    pub fn collect(&mut self) {
        // SAFETY: as in `alloc`.
        unsafe { fast::safepoint(|t| abi::gcd_collect(t)) }
    }
}
