//! Safe bindings to gcd, a pauseless, compacting, generational garbage collector.
//!
//! Objects move at safepoints. A reference to an object is a plain `&T` that borrows the
//! [`Thread`], and every safepoint takes the thread by `&mut`, so a reference that is held across
//! one does not compile. A [`Root`] or a [`Global`] keeps an object for longer.
//!
//! ```
//! use gcd::{Field, Heap, Plain, Root};
//!
//! gcd::object! {
//!     struct Pair {
//!         next: Field<Pair>,
//!         value: Plain<u64>,
//!     }
//! }
//!
//! let heap = Heap::open("max=64M")?;
//! let pairs = heap.define::<Pair>()?;
//! heap.attach(|t| {
//!     let first = Root::new(t.alloc(pairs)?);
//!     let second = t.alloc(pairs)?; // may move the first
//!     second.value.set(2);
//!     second.next.set(&first);
//!     assert!(second.next.get().is_some());
//!     Ok(())
//! })?;
//! # Ok::<(), gcd::Error>(())
//! ```

// Why this is sound. The unsafe code cites these invariants by name.
//
// ONE RUNNING. An OS thread has at most one attachment that is not parked, and a `&Thread` can be
// used only while its own attachment is that one. `attach` refuses a second, and `park` holds the
// `&mut Thread`. Both take closures, so neither can be leaked or ended out of order, and no borrow
// of a thread is 'static.
//
// IN HEAP. No value of an object type or of `Field` can be made, and none is Sync. So each `&T` or
// `&Field` points into the heap of the running attachment, and borrows its `Thread`. That is why
// the barriers may take the attachment from a thread-local, and need no check of the heap.
//
// OWNED. What does outlive a safepoint, a `Root`, `Global` or `Layout`, carries the number of its
// attachment or heap. Numbers are never reused, and each use checks them.
//
// SHARED. Any thread may reach any object, so nobody gets `&mut` to one. Every member is atomic,
// is valid when zeroed, and has no destructor. `Bytes` is written only before anyone can see it.

#![warn(missing_docs, unsafe_op_in_unsafe_fn)]
#![allow(clippy::declare_interior_mutable_const)] // Clippy 1.63 says it of `thread_local!`

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64")))]
compile_error!("gcd runs on x86-64 Linux");

mod abi;
mod array;
mod attachment;
mod error;
mod fast;
mod heap;
mod member;
mod object;
mod root;
mod thread;

pub use array::{Array, Bytes};
pub use error::{Error, ErrorKind};
pub use heap::{Heap, Layout};
pub use member::{Field, Member, Plain, Scalar, Source};
pub use object::{hash, Any, Object, Struct, Weak};
pub use root::{Global, Root};
pub use thread::Thread;

/// What `object!` expands to. It is no API.
#[doc(hidden)]
pub mod __private {
    pub use crate::object::{InHeap, Shape};
}
