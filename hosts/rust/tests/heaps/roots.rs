use crate::*;
use gcd::{Global, Root};
use std::cell::RefCell;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};

#[test]
fn roots_may_be_dropped_in_any_order() {
    let clock = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let mut state = std::env::var("GCD_TEST_SEED").map_or_else(|_| clock(), |s| s.parse().unwrap());
    println!("GCD_TEST_SEED={state}");
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound
    };
    in_a_heap(|t, nodes| {
        let mut roots: Vec<(u64, Root<Node>)> = Vec::new();
        for step in 0..60_000 {
            let growing = step / 10_000 % 2 == 0;
            match below(8) {
                _ if roots.is_empty() => roots.push((step, Root::new(node(t, nodes, step)))),
                0 => drop(roots.pop()),
                1 => {
                    let root = roots.swap_remove(below(roots.len()));
                    t.park(|| drop(root));
                }
                2 => {
                    let i = below(roots.len());
                    roots[i].0 = step;
                    roots[i].1.set(node(t, nodes, step));
                }
                3..=5 if !growing => drop(roots.swap_remove(below(roots.len()))),
                _ => roots.push((step, Root::new(node(t, nodes, step)))),
            }
            if step % 10_000 == 9_999 {
                assert_eq!(live_bytes(t), roots.len() as u64 * NODE_BYTES);
                assert!(roots.iter().all(|(value, root)| root.get(t).value.get() == *value));
            }
        }
        Ok(())
    })
}

#[test]
fn a_leaked_root_lasts_until_its_attachment_ends() {
    let (heap, nodes) = open();
    heap.attach(|t| {
        let below = Root::new(node(t, nodes, 1));
        std::mem::forget(Root::new(node(t, nodes, 2)));
        drop(below);
        assert_eq!(live_bytes(t), NODE_BYTES);
        Ok(())
    })
    .unwrap();
    assert_eq!(heap.attach(|t| Ok(live_bytes(t))).unwrap(), 0);
}

/// The second attachment gets the first one's stack, so both roots have the same slot.
#[test]
fn a_root_that_outlives_its_attachment_frees_nobody_elses() {
    let (heap, nodes) = open();
    let stale = heap.attach(|t| Ok(Root::new(node(t, nodes, 1)))).unwrap();
    let last = heap.attach(|t| {
        let fresh = Root::new(node(t, nodes, 2));
        drop(stale);
        assert_eq!(live_bytes(t), NODE_BYTES);
        assert_eq!(fresh.get(t).value.get(), 2);
        Ok(fresh)
    });
    drop(heap);
    drop(last.unwrap());
}

#[test]
fn a_panic_unroots_unparks_and_detaches() {
    let (heap, nodes) = open();
    let escaped = catch_unwind(|| {
        heap.attach::<()>(|t| {
            let kept = Root::new(node(t, nodes, 1));
            let caught = catch_unwind(AssertUnwindSafe(|| {
                let _lost = Root::new(node(t, nodes, 2));
                t.park(|| resume_unwind(Box::new(0)))
            }));
            assert!(caught.is_err());
            node(t, nodes, 3);
            assert_eq!(live_bytes(t), NODE_BYTES);
            resume_unwind(Box::new(kept.get(t).value.get()))
        })
    });
    assert_eq!(escaped.unwrap_err().downcast_ref(), Some(&1_u64));
    assert_eq!(heap.attach(|t| Ok(live_bytes(t))).unwrap(), 0);
}

#[test]
fn a_global_holds_its_object_and_its_heap_until_it_is_dropped() {
    let (heap, nodes) = open();
    let make = |value| heap.attach(|t| Global::new(node(t, nodes, value))).unwrap();
    let (first, second) = (make(1), make(2));
    std::thread::spawn(|| drop(first)).join().unwrap();
    assert_eq!(heap.attach(|t| Ok(live_bytes(t))).unwrap(), NODE_BYTES);
    let (third, fourth) = (make(3), make(4));
    let read = heap.attach(|t| {
        second.set(node(t, nodes, 5));
        t.collect();
        Ok([&second, &third, &fourth].map(|global| global.get(t).value.get()))
    });
    assert_eq!(read.unwrap(), [5, 3, 4]);
    drop(heap);
}

#[test]
fn roots_may_be_dropped_as_their_thread_exits() {
    thread_local!(static KEPT: RefCell<Option<(Root<Node>, Global<Node>)>> = RefCell::default());
    let (heap, nodes) = open();
    let handle = heap.clone();
    let keep = move |t: &mut Thread| {
        let object = node(t, nodes, 1);
        let roots = (Root::new(object), Global::new(object)?);
        KEPT.with(|kept| kept.replace(Some(roots)));
        Ok(())
    };
    std::thread::spawn(move || handle.attach(keep)).join().unwrap().unwrap();
    assert_eq!(heap.attach(|t| Ok(live_bytes(t))).unwrap(), 0);
}
