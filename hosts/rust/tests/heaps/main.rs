//! Tests on real heaps. test/hosts_test.go also runs them under `stress=1,verify=1`, and served.

#![forbid(unsafe_code)]

mod misuse;
mod objects;
mod roots;
mod threads;

use gcd::{Error, Field, Heap, Layout, Plain, Thread};

gcd::object! {
    struct Node {
        next: Field<Node>,
        value: Plain<u64>,
    }
}

const NODE_BYTES: u64 = 24;

fn open() -> (Heap, Layout<Node>) {
    let heap = Heap::open("max=32M").unwrap();
    let nodes = heap.define().unwrap();
    (heap, nodes)
}

fn in_a_heap(test: impl FnOnce(&mut Thread, Layout<Node>) -> Result<(), Error>) {
    let (heap, nodes) = open();
    heap.attach(|t| test(t, nodes)).unwrap()
}

fn node(t: &mut Thread, nodes: Layout<Node>, value: u64) -> &Node {
    let node = t.alloc(nodes).unwrap();
    node.value.set(value);
    node
}

fn values(list: Option<&Node>) -> impl Iterator<Item = u64> + '_ {
    std::iter::successors(list, |node| node.next.get()).map(|node| node.value.get())
}

fn live_bytes(t: &mut Thread) -> u64 {
    t.collect();
    t.heap().stat("live_bytes").unwrap()
}

/// Makes garbage until two more cycles have ended.
fn churn(t: &mut Thread) {
    let cycles = |t: &Thread| t.heap().stat("cycles").unwrap();
    let goal = cycles(t) + 2;
    while cycles(t) < goal {
        t.alloc_bytes(&[0xff; 4000]).unwrap();
    }
}
