//! An OS thread's attachments: which one is running (ONE RUNNING), and their root stacks.

use crate::abi::{self, Mutator, Slot};
use crate::heap::unique_number;
use crate::{fast, Error, ErrorKind, Heap};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ptr::null;
use std::sync::atomic::Ordering::{Relaxed, Release};

/// It lives in the frame of `attached`.
struct Attachment {
    mutator: *const Mutator,
    number: u64,
    heap: Heap,
    /// Null slots on the root stack, whose roots were dropped while others lay above them.
    holes: RefCell<BTreeSet<usize>>,
    /// The attachment inside whose `park` this one was made, or null.
    outer: *const Attachment,
}

thread_local!(static INNERMOST: Cell<*const Attachment> = const { Cell::new(null()) });

impl Attachment {
    /// The caller has just attached or unparked it.
    unsafe fn enter(&self) {
        // SAFETY: as above.
        unsafe { fast::enter(self.mutator, self.number, self.heap.0.number) }
    }
}

/// The running attachment. The caller has a `Thread` or a reference, so there is one.
unsafe fn innermost<'t>() -> &'t Attachment {
    // SAFETY: as above.
    unsafe { &*INNERMOST.with(Cell::get) }
}

/// The running attachment's heap, under the same condition.
pub unsafe fn heap<'t>() -> &'t Heap {
    // SAFETY: as above.
    &unsafe { innermost() }.heap
}

/// Runs a function on the way out of a scope, by a return or a panic.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0()
    }
}

pub fn attached<R>(heap: &Heap, body: impl FnOnce() -> R) -> Result<R, Error> {
    if fast::attachment() != 0 {
        let message = "this thread is attached already; use its Thread, or attach inside its park";
        return Err(Error::new(ErrorKind::BadArgument, message));
    }
    // SAFETY: the heap is open.
    let mutator = unsafe { abi::gcd_attach_abi(heap.0.raw(), abi::ABI, abi::DEFAULT_BARRIERS) };
    if mutator.is_null() {
        return Err(Error::last());
    }
    let outer = INNERMOST.with(Cell::get);
    let (number, heap, holes) = (unique_number(), heap.clone(), RefCell::default());
    let attachment = Attachment { mutator, number, heap, holes, outer };
    INNERMOST.with(|innermost| innermost.set(&attachment));
    // SAFETY: it was just attached.
    unsafe { attachment.enter() };
    let _detach = Finally(|| {
        fast::leave();
        INNERMOST.with(|innermost| innermost.set(outer));
        // SAFETY: `body` has ended, and every reference with it. A root that is left fails OWNED.
        unsafe { abi::gcd_detach(mutator) }
    });
    Ok(body())
}

/// The caller holds the `&mut Thread` throughout.
pub unsafe fn parked<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: the caller has the running attachment, and no reference.
    let attachment = unsafe { innermost() };
    fast::leave();
    // SAFETY: as above.
    unsafe { abi::gcd_park(attachment.mutator) };
    let _unpark = Finally(|| {
        // SAFETY: it was parked, and every attachment that `body` made has ended.
        unsafe {
            abi::gcd_unpark(attachment.mutator);
            attachment.enter();
        }
    });
    body()
}

/// Roots an object when the running attachment's stack is full: in a hole, or by growing it. Holes
/// come first, so the stack grows only with the roots that are alive. The lowest is taken, so that
/// the top comes down again.
#[cold]
#[track_caller]
pub unsafe fn root_slowly(object: usize) -> usize {
    // SAFETY: the caller has a reference.
    let attachment = unsafe { innermost() };
    let mut holes = attachment.holes.borrow_mut();
    let slot = match holes.iter().next().copied() {
        Some(hole) => {
            holes.remove(&hole);
            hole
        }
        // SAFETY: the attachment is running, and this is no safepoint.
        None => unsafe { abi::gcd_push_slow(attachment.mutator, 1) as usize },
    };
    drop(holes); // a panic hook may drop roots
    assert!(slot != 0, "{}", Error::last());
    // SAFETY: the slot is on the stack. Release pairs with the marker's load.
    unsafe { &*(slot as *const Slot) }.store(object, Release);
    slot
}

/// Gives up a root that is not on top of the running attachment's stack. If its own attachment has
/// ended, so has the slot. It is "C", so that its callers need no code for unwinding.
#[cold]
pub unsafe extern "C" fn unroot_slowly(slot: usize, owner: u64) {
    // SAFETY: each attachment in the chain is in a frame that is still on this thread's stack.
    let follow = |link: *const Attachment| unsafe { link.as_ref() };
    let mut chain = std::iter::successors(follow(INNERMOST.with(Cell::get)), |a| follow(a.outer));
    if let Some(attachment) = chain.find(|a| a.number == owner) {
        // SAFETY: the slot is on that stack. Null needs no barrier, so it may be parked.
        unsafe { &*(slot as *const Slot) }.store(0, Relaxed);
        let mut holes = attachment.holes.borrow_mut();
        holes.insert(slot);
        while let Some(&highest) = holes.iter().next_back() {
            // SAFETY: the attachment is running, and no root has that slot.
            if owner != fast::attachment() || !unsafe { fast::pop(highest) } {
                break;
            }
            holes.remove(&highest);
        }
    }
}
