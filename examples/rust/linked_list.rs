//! Builds a list in a gcd heap through the C ABI, collects, and sums it.
//!
//! A safepoint takes the thread by `&mut`, and a raw pointer borrows it, so the compiler enforces
//! gcd's one rule. Build with: rustc -O linked_list.rs -L PREFIX/lib

use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_char, c_void, CStr};

#[link(name = "gcd")]
extern "C" {
    fn gcd_open(options: *const c_char) -> *mut c_void;
    fn gcd_close(heap: *mut c_void);
    fn gcd_attach(heap: *mut c_void) -> *mut c_void;
    fn gcd_last_message() -> *const c_char;
    fn gcd_define(heap: *mut c_void, name: *const c_char, size: usize, offsets: *const usize, count: usize) -> u64;
    fn gcd_alloc(t: *mut c_void, layout: u64) -> *mut c_void;
    fn gcd_push(t: *mut c_void, count: usize) -> *mut c_void;
    fn gcd_load(t: *mut c_void, slot: *const Slot) -> *const Node;
    fn gcd_store(t: *mut c_void, slot: *const Slot, node: *const Node);
    fn gcd_collect(t: *mut c_void);
    fn gcd_stat(heap: *mut c_void, name: *const c_char, value: *mut u64) -> bool;
}

#[repr(C)]
struct Slot(UnsafeCell<usize>);

#[repr(C)]
struct Node {
    next: Slot,
    value: Cell<u64>,
}

struct Thread {
    raw: *mut c_void,
    layout: u64,
}

fn checked(result: *mut c_void) -> Result<*mut c_void, String> {
    if result.is_null() {
        return Err(unsafe { CStr::from_ptr(gcd_last_message()) }.to_string_lossy().into_owned());
    }
    Ok(result)
}

impl Thread {
    /// Allocates a node into a root.
    fn alloc(&mut self, root: &Slot) -> Result<(), String> {
        unsafe { gcd_store(self.raw, root, checked(gcd_alloc(self.raw, self.layout))?.cast()) };
        Ok(())
    }

    fn collect(&mut self) {
        unsafe { gcd_collect(self.raw) }
    }

    fn load(&self, slot: &Slot) -> Option<&Node> {
        unsafe { gcd_load(self.raw, slot).as_ref() }
    }

    fn store(&self, slot: &Slot, node: Option<&Node>) {
        unsafe { gcd_store(self.raw, slot, node.map_or(std::ptr::null(), |node| node)) }
    }
}

fn main() -> Result<(), String> {
    let heap = checked(unsafe { gcd_open("max=64M\0".as_ptr().cast()) })?;
    let layout = unsafe { gcd_define(heap, "node\0".as_ptr().cast(), std::mem::size_of::<Node>(), &0, 1) };
    let mut t = Thread { raw: checked(unsafe { gcd_attach(heap) })?, layout };
    let [head, fresh] = unsafe { &*checked(gcd_push(t.raw, 2))?.cast::<[Slot; 2]>() };

    for value in 1..=100_000 {
        t.alloc(fresh)?; // garbage
        t.alloc(fresh)?;
        let node = t.load(fresh).ok_or("a root lost its node")?;
        node.value.set(value);
        t.store(&node.next, t.load(head));
        t.store(head, Some(node));
    }
    t.collect();

    let sum: u64 = std::iter::successors(t.load(head), |node| t.load(&node.next)).map(|node| node.value.get()).sum();
    let mut live = 0;
    unsafe {
        gcd_stat(heap, "live_bytes\0".as_ptr().cast(), &mut live);
        gcd_close(heap);
    }
    println!("sum {sum}, {live} bytes live");
    Ok(())
}
