//! Heaps, and the layouts that are defined in them.

use crate::error::c_string;
use crate::object::{address_of, object_at, Shape};
use crate::{abi, attachment, fast, Any, Error, ErrorKind, Struct, Thread};
use std::fmt;
use std::marker::PhantomData;
use std::os::raw::c_void;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A handle to a heap, which closes when its last handle and its last [`Global`](crate::Global)
/// have gone.
#[derive(Clone, Debug)]
pub struct Heap(pub(crate) Arc<Open>);

#[derive(Debug)]
pub(crate) struct Open {
    address: usize,
    pub number: u64,
    /// The slots of dropped globals. Only an attached thread could give them back to the library.
    spare_globals: Mutex<Vec<usize>>,
}

impl Open {
    pub fn raw(&self) -> *mut c_void {
        self.address as *mut c_void
    }

    pub fn spare_globals(&self) -> MutexGuard<'_, Vec<usize>> {
        self.spare_globals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        // SAFETY: every attachment and global has a handle, so nobody is using the heap.
        unsafe { abi::gcd_close(self.raw()) }
    }
}

/// A number for a heap or an attachment, which is never 0 and never used again.
pub(crate) fn unique_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

impl Heap {
    /// Opens a heap. `options` is like `"max=1G,workers=2"`, or empty for the defaults. The
    /// environment variable `GCD_OPTIONS` overrides it key by key.
    pub fn open(options: &str) -> Result<Heap, Error> {
        let options = c_string(options)?;
        // SAFETY: the options are a C string.
        let raw = unsafe { abi::gcd_open_abi(options.as_ptr(), abi::ABI, abi::DEFAULT_BARRIERS) };
        if raw.is_null() {
            return Err(Error::last());
        }
        let spare_globals = Mutex::default();
        let heap =
            Heap(Arc::new(Open { address: raw as usize, number: unique_number(), spare_globals }));
        for (name, assumed) in abi::assumptions() {
            let value = heap.read(abi::gcd_describe, name)?;
            if value != assumed as u64 {
                let message = format!(
                    "this crate needs a library whose {name} is {assumed}, but it is {value}; use \
                     the crate that was installed with the library"
                );
                return Err(Error::new(ErrorKind::Mismatch, message));
            }
        }
        Ok(heap)
    }

    /// Describes a struct from [`object!`](crate::object) to this heap. Each call makes a new
    /// layout, so keep the result.
    pub fn define<T: Struct>(&self) -> Result<Layout<T>, Error> {
        let name = c_string(std::any::type_name::<T>())?;
        let mut shape = Shape::default();
        T::describe(&mut shape);
        let (size, slots) = (std::mem::size_of::<T>(), shape.slots());
        // SAFETY: the heap is open, and the library checks the offsets.
        match unsafe {
            abi::gcd_define(self.0.raw(), name.as_ptr(), size, slots.as_ptr(), slots.len())
        } {
            0 => Err(Error::last()),
            bits => Ok(Layout { bits, heap: self.0.number, of: PhantomData }),
        }
    }

    /// Attaches the calling thread for the length of `body`. Nothing is freed while `body` neither
    /// reaches a safepoint nor [parks](Thread::park).
    ///
    /// It fails if the thread is attached already, to any heap, and is not parked.
    pub fn attach<R>(
        &self,
        body: impl FnOnce(&mut Thread) -> Result<R, Error>,
    ) -> Result<R, Error> {
        // SAFETY: this is the new attachment's only `Thread`, and does not outlive it.
        attachment::attached(self, || body(&mut unsafe { Thread::new() }))?
    }

    /// Reads one statistic, such as `"cycles"` or `"live_bytes"`.
    pub fn stat(&self, name: &str) -> Result<u64, Error> {
        self.read(abi::gcd_stat, name)
    }

    fn read(&self, reader: Reader, name: &str) -> Result<u64, Error> {
        let name = c_string(name)?;
        let mut value = 0;
        // SAFETY: the heap is open, and the name is a C string.
        let known = unsafe { reader(self.0.raw(), name.as_ptr(), &mut value) };
        known.then_some(value).ok_or_else(Error::last)
    }
}

type Reader = unsafe extern "C" fn(*mut c_void, *const std::os::raw::c_char, &mut u64) -> bool;

/// The shape of a `T` in one heap. To use it with another heap panics.
pub struct Layout<T> {
    bits: usize,
    heap: u64,
    of: PhantomData<fn(T) -> T>,
}

impl<T: Struct> Layout<T> {
    /// Gives an object its type back, if it was allocated with this layout.
    #[inline]
    #[track_caller]
    pub fn downcast(self, object: &Any) -> Option<&T> {
        let address = address_of(object);
        // SAFETY: the object is of the layout's heap (IN HEAP, OWNED), where only a T has it.
        unsafe { abi::has_layout(address, self.bits()).then(|| object_at(address)) }
    }

    /// The `gcd_layout`, if it is good in the running attachment's heap.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn bits(self) -> usize {
        fast::expect_heap(self.heap, "Layout");
        self.bits
    }
}

impl<T> Clone for Layout<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Layout<T> {}

impl<T> fmt::Debug for Layout<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Layout<{}>", std::any::type_name::<T>())
    }
}
