//! The library's functions, and what `gcd_inline.h` says of threads and objects.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::os::raw::{c_char, c_int, c_void};
use std::ptr::addr_of;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub const ABI: c_int = 1;
pub const DEFAULT_BARRIERS: c_int = 0;

pub const HEADER_BYTES: usize = 8;
const SIZE_BITS: usize = 19;
const SIZE_MASK: usize = (1 << SIZE_BITS) - 1;
const LAYOUT_BITS: usize = 18;
pub const BUFFER_MAX: usize = 1 << 16;
pub const ZEROING_STEP: usize = 32 << 10;
pub const CARD_SHIFT: usize = 9;
pub const COARSE_SHIFT: usize = 15;
pub const CARD_DIRTY: u8 = 1;

pub const SLOT_BYTES: usize = 8;
pub const BYTE_ARRAY: usize = 1 << SIZE_BITS | HEADER_BYTES;
pub const SLOT_ARRAY: usize = 2 << SIZE_BITS | HEADER_BYTES;
pub const WEAK: usize = 4 << SIZE_BITS | (SLOT_BYTES + HEADER_BYTES);

/// A `gcd_slot`. Addresses of objects are integers here: the library's memory is exposed, and a
/// pointer that is made from one may reach the header and the tail, which a `&T` may not.
pub type Slot = AtomicUsize;

/// The start of `struct gcd_thread`. The collector writes `limit` and reads `root_top`.
#[repr(C)]
pub struct Mutator {
    pub bad_mask: Cell<usize>,
    pub top: Cell<usize>,
    pub limit: AtomicUsize,
    _old_end: Cell<usize>,
    pub old_view: Cell<usize>,
    pub span: Cell<usize>,
    pub young_mask: Cell<usize>,
    pub cards: Cell<usize>,
    pub coarse: Cell<usize>,
    pub root_top: AtomicUsize,
    pub root_limit: Cell<usize>,
}

extern "C" {
    pub fn gcd_last_error() -> c_int;
    pub fn gcd_last_message() -> *const c_char;
    pub fn gcd_open_abi(options: *const c_char, abi: c_int, barriers: c_int) -> *mut c_void;
    pub fn gcd_close(heap: *mut c_void);
    pub fn gcd_describe(heap: *mut c_void, name: *const c_char, value: &mut u64) -> bool;
    pub fn gcd_stat(heap: *mut c_void, name: *const c_char, value: &mut u64) -> bool;
    pub fn gcd_define(
        heap: *mut c_void,
        name: *const c_char,
        size: usize,
        slot_offsets: *const usize,
        slot_count: usize,
    ) -> usize;
    pub fn gcd_attach_abi(heap: *mut c_void, abi: c_int, barriers: c_int) -> *const Mutator;
    pub fn gcd_detach(t: *const Mutator);
    pub fn gcd_park(t: *const Mutator);
    pub fn gcd_unpark(t: *const Mutator);
    pub fn gcd_collect(t: *const Mutator);
    pub fn gcd_cas(t: *const Mutator, slot: &Slot, expected: usize, desired: usize) -> bool;
    pub fn gcd_hash(t: *const Mutator, object: usize) -> u32;
    pub fn gcd_global_new(t: *const Mutator) -> *const Slot;
    pub fn gcd_weak_new(t: *const Mutator, kind: usize, target: usize) -> usize;
    pub fn gcd_weak_get(t: *const Mutator, weak: usize) -> usize;
    #[cold]
    fn gcd_size(object: usize) -> usize;
    pub fn gcd_alloc_slow(t: *const Mutator, layout: usize, tail_bytes: usize) -> usize;
    pub fn gcd_load_slow(t: *const Mutator, slot: &Slot, word: usize) -> usize;
    pub fn gcd_push_slow(t: *const Mutator, count: usize) -> *const Slot;
    #[cold]
    pub fn gcd_poll_slow(t: *const Mutator);
}

/// What the code below assumes, under the names that `gcd_describe` has for it.
pub fn assumptions() -> [(&'static str, usize); 16] {
    let record = MaybeUninit::<Mutator>::uninit();
    let base = record.as_ptr();
    macro_rules! offset {
        ($field:ident) => {{
            // SAFETY: this takes an address inside `record`, and reads nothing.
            let field = unsafe { addr_of!((*base).$field) };
            (concat!(stringify!($field), "_offset"), field as usize - base as usize)
        }};
    }
    [
        ("abi", ABI as usize),
        offset!(bad_mask),
        offset!(top),
        offset!(limit),
        offset!(old_view),
        offset!(span),
        offset!(young_mask),
        offset!(cards),
        offset!(coarse),
        offset!(root_top),
        offset!(root_limit),
        ("header_bytes", HEADER_BYTES),
        ("size_mask", SIZE_MASK),
        ("card_shift", CARD_SHIFT),
        ("coarse_shift", COARSE_SHIFT),
        ("card_dirty", CARD_DIRTY as usize),
    ]
}

#[inline(always)]
unsafe fn header(object: usize) -> usize {
    // SAFETY: the caller gives an object. Another thread may be adding its hash.
    unsafe { &*((object - HEADER_BYTES) as *const AtomicUsize) }.load(Relaxed)
}

/// An object's bytes, without its header.
#[inline(always)]
pub unsafe fn size(object: usize) -> usize {
    // SAFETY: the caller gives an object.
    unsafe {
        match header(object) & SIZE_MASK {
            SIZE_MASK => gcd_size(object),
            size => size - HEADER_BYTES,
        }
    }
}

#[inline(always)]
pub unsafe fn has_layout(object: usize, layout: usize) -> bool {
    // SAFETY: the caller gives an object.
    let difference = unsafe { header(object) } ^ layout;
    (difference >> SIZE_BITS) & ((1 << LAYOUT_BITS) - 1) == 0
}
