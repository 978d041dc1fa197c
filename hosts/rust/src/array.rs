//! Objects whose length is chosen when they are allocated.

use crate::object::{address_of, InHeap};
use crate::{abi, Member, Object};
use std::marker::PhantomData;
use std::mem::size_of;
use std::ops::Deref;

/// The caller gives an array of `E`, which has a size.
#[inline(always)]
unsafe fn elements<T: Object, E>(array: &T) -> &[E] {
    let address = address_of(array);
    // SAFETY: the elements fill the object, and last as long as the reference to it.
    unsafe { std::slice::from_raw_parts(address as *const E, abi::size(address) / size_of::<E>()) }
}

/// An array from [`Thread::alloc_array`](crate::Thread::alloc_array), such as `Array<Field<Node>>`
/// or `Array<Plain<f64>>`. It dereferences to a slice.
pub struct Array<E> {
    _in_heap: InHeap,
    of: PhantomData<*mut E>,
}

// SAFETY: it has an InHeap, and its elements are members.
unsafe impl<E: Member> Object for Array<E> {}

impl<E: Member> Deref for Array<E> {
    type Target = [E];

    #[inline]
    fn deref(&self) -> &[E] {
        // SAFETY: only `alloc_array` makes one.
        unsafe { elements(self) }
    }
}

/// Bytes that never change, from [`Thread::alloc_bytes`](crate::Thread::alloc_bytes). It
/// dereferences to `[u8]`.
pub struct Bytes {
    _in_heap: InHeap,
}

// SAFETY: it has an InHeap, and nothing writes to it (SHARED).
unsafe impl Object for Bytes {}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: only `alloc_bytes` makes one.
        unsafe { elements(self) }
    }
}
