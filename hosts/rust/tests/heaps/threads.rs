use crate::*;
use gcd::{Global, Root};
use std::thread::{scope, spawn};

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

/// The other thread's collections end only if each of these is a safepoint, and the list is read
/// rightly only if the barriers have followed it.
#[test]
fn every_safepoint_lets_another_thread_collect() {
    let safepoints: [fn(&mut Thread, &Root<Node>); 5] = [
        |t, _| t.poll(),
        |t, _| t.park(|| ()),
        |t, _| t.collect(),
        |t, _| assert!(t.alloc_bytes(&[]).is_ok()),
        |t, root| assert!(t.alloc_weak(root).is_ok()),
    ];
    for safepoint in safepoints {
        in_a_heap(|t, nodes| {
            let list = Root::new(node(t, nodes, 1));
            let second = node(t, nodes, 2);
            list.get(Thread::of(second)).next.set(second);
            let heap = t.heap().clone();
            let other = spawn(move || heap.attach(|t| Ok([(); 3].map(|_| live_bytes(t)))));
            while !other.is_finished() {
                safepoint(t, &list);
                assert!(values(Some(list.get(t))).eq([1, 2]));
            }
            assert!(t.park(|| other.join()).unwrap()?.iter().all(|&live| live >= 2 * NODE_BYTES));
            Ok(())
        })
    }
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
