use crate::*;
use gcd::{Any, ErrorKind, Global, Root};
use std::panic::{catch_unwind, AssertUnwindSafe};

#[track_caller]
fn fails<T>(result: Result<T, Error>, kind: ErrorKind, words: &str) {
    let error = result.err().expect("it did not fail");
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

#[track_caller]
fn panics(words: &str, misuse: impl FnOnce()) {
    let panic = catch_unwind(AssertUnwindSafe(misuse)).expect_err("it did not panic");
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap();
    assert!(text.contains(words), "{text}");
}

#[test]
fn bad_options_and_names_are_errors() {
    fails(Heap::open("fast=1"), ErrorKind::BadArgument, "unknown option");
    fails(Heap::open("max=8M\0"), ErrorKind::BadArgument, "NUL");
    fails(Heap::open("barrier=trap"), ErrorKind::Mismatch, "trap");
    fails(open().0.stat("colour"), ErrorKind::BadArgument, "colour");
}

#[test]
fn a_full_heap_is_an_error_and_stays_usable() {
    in_a_heap(|t, nodes| {
        for length in [1 << 30, usize::MAX / 8 + 2, usize::MAX] {
            fails(t.alloc_array::<Field<Node>>(length), ErrorKind::OutOfMemory, "never fit");
        }
        let mut kept = Vec::new();
        let mut keep = || t.alloc_array::<Plain<u8>>(3 << 20).map(|a| kept.push(Root::new(a)));
        fails((0..11).try_for_each(|_| keep()), ErrorKind::OutOfMemory, "no room");
        kept.clear();
        t.alloc_array::<Plain<u8>>(3 << 20)?;
        assert_eq!(node(t, nodes, 1).value.get(), 1);
        Ok(())
    })
}

#[test]
fn a_running_thread_cannot_attach_again() {
    in_a_heap(|t, _| {
        for heap in [t.heap(), &open().0] {
            fails(heap.attach(|_| Ok(())), ErrorKind::BadArgument, "attached already");
        }
        Ok(())
    })
}

#[test]
fn what_belongs_to_another_heap_is_refused() {
    let (other, layout) = open();
    let global = other.attach(|t| Global::new(node(t, layout, 1))).unwrap();
    in_a_heap(|t, nodes| {
        panics("Layout belongs to another heap", || drop(t.alloc(layout)));
        let object = node(t, nodes, 2);
        panics("Layout belongs to another heap", || _ = layout.downcast(Any::of(object)));
        panics("Global belongs to another heap", || global.set(object));
        panics("Global belongs to another heap", || _ = global.get(t));
        Ok(())
    })
}

#[test]
fn a_root_of_another_attachment_is_refused() {
    let (heap, nodes) = open();
    let misuse = |t: &mut Thread, root: &Root<Node>| {
        let words = "Root belongs to an attachment that is parked or has ended";
        panics(words, || _ = root.get(t));
        panics(words, || root.set(node(t, nodes, 2)));
        panics(words, || node(t, nodes, 2).next.set(root));
        panics(words, || drop(t.alloc_weak(root)));
        Ok(())
    };
    let ended = heap.attach(|t| {
        let root = Root::new(node(t, nodes, 1));
        t.park(|| heap.attach(|t| misuse(t, &root)))?;
        Ok(root)
    });
    heap.attach(|t| misuse(t, &ended?)).unwrap();
}

#[test]
fn a_full_root_stack_panics_and_stays_usable() {
    in_a_heap(|t, nodes| {
        let object = node(t, nodes, 1);
        let last = Root::new(object);
        panics("cannot push", || (0..1 << 24).for_each(|_| std::mem::forget(Root::new(object))));
        drop(last);
        assert_eq!(Root::new(object).get(Thread::of(object)).value.get(), 1);
        Ok(())
    })
}

#[test]
fn arrays_refuse_a_bad_index_and_empty_elements() {
    in_a_heap(|t, _| {
        panics("out of bounds", || t.alloc_array::<Plain<u8>>(3).unwrap()[3].set(1));
        panics("must have a size", || drop(t.alloc_array::<[Plain<u8>; 0]>(3)));
        Ok(())
    })
}
