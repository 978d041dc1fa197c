//! What objects are made of. All of it is atomic, valid when zeroed, and never dropped (SHARED).

use crate::fast::{self, mutator};
use crate::object::address_of;
use crate::{abi, Object, Root};
use std::marker::PhantomData;
use std::sync::atomic::{Ordering::Relaxed, *};

/// Nobody outside can name these, and so nobody can implement the public traits.
mod sealed {
    pub trait Member {
        /// Whether it is all slots. Otherwise it has none.
        const IS_SLOTS: bool;
    }

    pub trait Scalar: Copy + 'static {
        type Atomic;
        fn load(from: &Self::Atomic) -> Self;
        fn store(self, to: &Self::Atomic);
    }

    pub trait Source<T> {
        /// The address of a `T` in the running attachment's heap, or 0.
        fn address(self) -> usize;
    }
}

/// What a struct's field or an array's element may be: a [`Field`], a [`Plain`], an atomic integer
/// or `AtomicBool`, or a fixed array of one of these.
pub trait Member: sealed::Member + 'static {}

impl<M: Member, const N: usize> Member for [M; N] {}
impl<M: Member, const N: usize> sealed::Member for [M; N] {
    const IS_SLOTS: bool = M::IS_SLOTS;
}

/// A member that refers to a `T`, or to nothing. Each call is atomic, and a store publishes the
/// writes that were made before it.
#[repr(transparent)]
pub struct Field<T> {
    slot: abi::Slot,
    to: PhantomData<*mut T>,
}

impl<T: Object> Member for Field<T> {}
impl<T: Object> sealed::Member for Field<T> {
    const IS_SLOTS: bool = true;
}

impl<T: Object> Field<T> {
    /// The object, until the next safepoint.
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: IN HEAP, and only a T is ever stored here.
        unsafe { (fast::load(&self.slot) as *const T).as_ref() }
    }

    /// Refers to another object, or with `None` to nothing.
    #[inline(always)]
    #[track_caller]
    pub fn set(&self, object: impl Source<T>) {
        let object = object.address();
        // SAFETY: IN HEAP.
        unsafe { fast::store(&self.slot, object) }
    }

    /// Sets the field to `new` if it refers to `current`, and says whether it did.
    #[inline]
    #[track_caller]
    #[must_use]
    pub fn compare_and_set(&self, current: impl Source<T>, new: impl Source<T>) -> bool {
        // SAFETY: IN HEAP. It is no safepoint.
        unsafe { abi::gcd_cas(mutator(), &self.slot, current.address(), new.address()) }
    }
}

/// What a [`Field<T>`] can be set from: `&T`, `Option<&T>` or `&Root<T>`.
pub trait Source<T>: sealed::Source<T> {}

impl<T: Object> Source<T> for &T {}
impl<T: Object> sealed::Source<T> for &T {
    #[inline(always)]
    fn address(self) -> usize {
        address_of(self)
    }
}

impl<T: Object> Source<T> for Option<&T> {}
impl<T: Object> sealed::Source<T> for Option<&T> {
    #[inline(always)]
    fn address(self) -> usize {
        self.map_or(0, address_of)
    }
}

impl<T: Object> Source<T> for &Root<T> {}
impl<T: Object> sealed::Source<T> for &Root<T> {
    #[inline(always)]
    #[track_caller]
    fn address(self) -> usize {
        self.load()
    }
}

/// A member that holds a number or a `bool`. It is used like a `Cell`, and compiles to the same
/// moves, but they are relaxed atomics, so threads may race on it.
#[repr(transparent)]
pub struct Plain<S: Scalar>(S::Atomic);

impl<S: Scalar> Member for Plain<S> {}
impl<S: Scalar> sealed::Member for Plain<S> {
    const IS_SLOTS: bool = false;
}

impl<S: Scalar> Plain<S> {
    /// Reads the value.
    #[inline(always)]
    pub fn get(&self) -> S {
        S::load(&self.0)
    }

    /// Writes the value.
    #[inline(always)]
    pub fn set(&self, value: S) {
        value.store(&self.0)
    }
}

/// What a [`Plain`] may hold: an integer of up to 64 bits, a float or a `bool`.
pub trait Scalar: sealed::Scalar {}

macro_rules! scalar {
    ($scalar:ty, $atomic:ty, $from_bits:path, $to_bits:path) => {
        impl Scalar for $scalar {}
        impl sealed::Scalar for $scalar {
            type Atomic = $atomic;

            #[inline(always)]
            fn load(from: &$atomic) -> Self {
                $from_bits(from.load(Relaxed))
            }

            #[inline(always)]
            fn store(self, to: &$atomic) {
                to.store($to_bits(self), Relaxed)
            }
        }
    };
}

macro_rules! atomics {
    ($($scalar:ty: $atomic:ty),*) => {$(
        scalar!($scalar, $atomic, std::convert::identity, std::convert::identity);

        impl Member for $atomic {}
        impl sealed::Member for $atomic {
            const IS_SLOTS: bool = false;
        }
    )*};
}

scalar!(f32, AtomicU32, f32::from_bits, f32::to_bits);
scalar!(f64, AtomicU64, f64::from_bits, f64::to_bits);
atomics!(u8: AtomicU8, u16: AtomicU16, u32: AtomicU32, u64: AtomicU64, usize: AtomicUsize);
atomics!(i8: AtomicI8, i16: AtomicI16, i32: AtomicI32, i64: AtomicI64, isize: AtomicIsize);
atomics!(bool: AtomicBool);
