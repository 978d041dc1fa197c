//! The types of objects: the host's structs, weak references, and any object at all.

use crate::fast::mutator;
use crate::{abi, Member};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{align_of, size_of};

/// A type that lives only in a heap: a struct from [`object!`](crate::object), an
/// [`Array`](crate::Array), [`Bytes`](crate::Bytes), a [`Weak`] or [`Any`]. Between two safepoints,
/// [`std::ptr::eq`] on references is identity.
///
/// # Safety
///
/// Only `object!` may implement it.
pub unsafe trait Object: Sized + 'static {}

/// A struct from [`object!`](crate::object).
///
/// # Safety
///
/// Only `object!` may implement it.
pub unsafe trait Struct: Object {
    #[doc(hidden)]
    fn describe(shape: &mut Shape);
}

/// Declares structs that live in a heap. Each field is a [`Member`]. They take no attributes but
/// doc comments, have no type parameters, and cannot implement `Drop`.
///
/// ```
/// use gcd::{Array, Bytes, Field, Plain};
///
/// gcd::object! {
///     /// A node of a trie.
///     pub struct Node {
///         pub label: Field<Bytes>,
///         pub children: Field<Array<Field<Node>>>,
///         weights: [Plain<f32>; 4],
///     }
/// }
/// ```
#[macro_export]
macro_rules! object {
    ($(
        $(#[doc = $doc:expr])*
        $visibility:vis struct $name:ident {
            $($(#[doc = $field_doc:expr])* $field_visibility:vis $field:ident: $type:ty),* $(,)?
        }
    )*) => {$(
        $(#[doc = $doc])*
        #[repr(C)]
        $visibility struct $name {
            $($(#[doc = $field_doc])* $field_visibility $field: $type,)*
            __gcd_in_heap: $crate::__private::InHeap,
        }

        const _: () = ::core::assert!(
            !::core::mem::needs_drop::<$name>(),
            "a gcd object is never dropped, so it cannot have a destructor"
        );

        unsafe impl $crate::Object for $name {}

        unsafe impl $crate::Struct for $name {
            fn describe(_shape: &mut $crate::__private::Shape) {
                $($crate::__private::Shape::add(_shape, |object: &Self| &object.$field);)*
            }
        }
    )*};
}

/// A part of every object type. Nobody can make one, it is neither Send nor Sync (IN HEAP), and it
/// tells the compiler that the memory behind a `&T` may change.
pub struct InHeap(UnsafeCell<PhantomData<*mut ()>>);

/// Finds the slots of a `repr(C)` struct from its fields, in order.
#[derive(Default)]
pub struct Shape {
    end: usize,
    slots: Vec<usize>,
}

impl Shape {
    /// Adds the next field, whose type the function gives.
    pub fn add<T, M: Member>(&mut self, _field: fn(&T) -> &M) {
        let start = (self.end + align_of::<M>() - 1) & !(align_of::<M>() - 1);
        self.end = start + size_of::<M>();
        if M::IS_SLOTS {
            self.slots.extend((start..self.end).step_by(abi::SLOT_BYTES));
        }
    }

    pub(crate) fn slots(&self) -> &[usize] {
        &self.slots
    }
}

#[inline(always)]
pub(crate) fn address_of<T: Object>(object: &T) -> usize {
    object as *const T as usize
}

/// The caller gives a `T` that the running attachment got since its last safepoint, and picks a
/// lifetime that ends before its next.
#[inline(always)]
pub(crate) unsafe fn object_at<'t, T: Object>(address: usize) -> &'t T {
    // SAFETY: as above. The compiler forgets that a reference is not null, and would test it.
    unsafe { (address as *const T).as_ref().unwrap_unchecked() }
}

/// The same for the object's whole life, and well mixed in at least its low 24 bits.
pub fn hash<T: Object>(object: &T) -> u32 {
    // SAFETY: IN HEAP. It is no safepoint.
    unsafe { abi::gcd_hash(mutator(), address_of(object)) }
}

/// An object of any type, for fields that hold several. [`Layout::downcast`](crate::Layout::downcast)
/// gives a struct its type back.
pub struct Any {
    _in_heap: InHeap,
}

// SAFETY: it has an InHeap, and no bytes.
unsafe impl Object for Any {}

impl Any {
    /// Forgets an object's type.
    #[inline]
    pub fn of<T: Object>(object: &T) -> &Any {
        // SAFETY: the same object, for the same lifetime.
        unsafe { object_at(address_of(object)) }
    }
}

/// An object that refers to a `T` without keeping it alive, from
/// [`Thread::alloc_weak`](crate::Thread::alloc_weak).
pub struct Weak<T> {
    _in_heap: InHeap,
    to: PhantomData<*mut T>,
}

// SAFETY: it has an InHeap, and no bytes.
unsafe impl<T: Object> Object for Weak<T> {}

impl<T: Object> Weak<T> {
    /// The target, or `None` once the collector has found no other path to it.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: IN HEAP. It is no safepoint, and the target was a T.
        unsafe { (abi::gcd_weak_get(mutator(), address_of(self)) as *const T).as_ref() }
    }
}
