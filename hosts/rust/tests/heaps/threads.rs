use crate::*;
use gcd::{Global, Root};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::scope;

#[test]
fn threads_push_onto_one_list_while_it_moves() {
    const THREADS: u64 = 4;
    const EACH: u64 = 20_000;
    in_a_heap(|t, nodes| {
        let (heap, head) = (t.heap().clone(), Global::new(node(t, nodes, 0))?);
        let push = |t: &mut Thread, first| {
            for value in first..first + EACH {
                t.alloc_bytes(&[0xff; 1500])?;
                let fresh = node(t, nodes, value);
                let head = head.get(Thread::of(fresh));
                head.value.set(value); // a race, which is allowed
                while !head.next.compare_and_set(fresh.next.get(), fresh) {
                    fresh.next.set(head.next.get());
                }
            }
            Ok(())
        };
        t.park(|| {
            scope(|scope| {
                for first in (0..THREADS).map(|i| i * EACH) {
                    let heap = &heap;
                    scope.spawn(move || heap.attach(|t| push(t, first)).unwrap());
                }
            })
        });
        let mut found: Vec<u64> = values(head.get(t).next.get()).collect();
        found.sort_unstable();
        assert!(found.into_iter().eq(0..THREADS * EACH));
        assert!(heap.stat("cycles")? > 0);
        Ok(())
    })
}

/// It would hang if polling did not let the other thread's collection end.
#[test]
fn a_polling_thread_holds_up_no_collection() {
    in_a_heap(|t, nodes| {
        let (heap, done) = (t.heap().clone(), AtomicBool::new(false));
        let root = Root::new(node(t, nodes, 1));
        scope(|scope| {
            let other = scope.spawn(|| {
                let live = heap.attach(|t| Ok(live_bytes(t)));
                done.store(true, SeqCst);
                live
            });
            while !done.load(SeqCst) {
                t.poll();
            }
            assert_eq!(other.join().unwrap().unwrap(), NODE_BYTES);
        });
        assert_eq!(root.get(t).value.get(), 1);
        Ok(())
    })
}

#[test]
fn a_parked_thread_may_attach_to_any_heap() {
    in_a_heap(|t, nodes| {
        let kept = Root::new(node(t, nodes, 1));
        for ((heap, layout), others) in [((t.heap().clone(), nodes), 1), (open(), 0)] {
            let outer = Root::new(node(t, nodes, 2));
            let inside = |t: &mut Thread| {
                let _inner = Root::new(node(t, layout, 3));
                drop(outer);
                Ok(live_bytes(t))
            };
            assert_eq!(t.park(|| heap.attach(inside))?, (1 + others) * NODE_BYTES);
            assert_eq!(live_bytes(t), NODE_BYTES);
        }
        assert_eq!(kept.get(t).value.get(), 1);
        Ok(())
    })
}
