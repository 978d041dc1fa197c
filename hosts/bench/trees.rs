//! binary-trees on the crate. trees.c says what it prints.

#![forbid(unsafe_code)]

use gcd::{Error, Field, Heap, Layout, Root, Thread};
use std::time::{Duration, Instant};

const LEAST_DEPTH: u32 = 4;
const LAP_DEPTH: u32 = 10;

gcd::object! {
    struct Node {
        left: Field<Node>,
        right: Field<Node>,
    }
}

struct Forest {
    nodes: Layout<Node>,
    lap_start: Instant,
    worst_lap: Duration,
}

/// As in C and C++, a failure ends the program, and is not passed up by hand.
fn must<T>(result: Result<T, Error>) -> T {
    result.unwrap_or_else(|error| panic!("{error}"))
}

#[cold]
#[inline(never)]
fn lap(f: &mut Forest) {
    let now = Instant::now();
    f.worst_lap = f.worst_lap.max(now - f.lap_start);
    f.lap_start = now;
}

fn build<'t>(t: &'t mut Thread, f: &mut Forest, depth: u32) -> &'t Node {
    if depth == 0 {
        return must(t.alloc(f.nodes));
    }
    let left = Root::new(build(t, f, depth - 1));
    let (node, right) = must(t.alloc_after(f.nodes, |t| Ok(build(t, f, depth - 1))));
    if depth == LAP_DEPTH {
        lap(f);
    }
    node.left.set(&left);
    node.right.set(right);
    node
}

fn tree<'t>(t: &'t mut Thread, f: &mut Forest, depth: u32) -> &'t Node {
    if depth >= LAP_DEPTH {
        f.lap_start = Instant::now();
    }
    build(t, f, depth)
}

fn count(node: &Node) -> u64 {
    let nodes = match node.left.get() {
        Some(left) => 1 + count(left),
        None => return 1,
    };
    match node.right.get() {
        Some(right) => nodes + count(right),
        None => nodes,
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let most = std::env::args().nth(1).and_then(|word| word.parse().ok());
    let most = most.filter(|most| (LEAST_DEPTH..=30).contains(most));
    let most = most.ok_or("usage: trees DEPTH, from 4 to 30")?;
    let heap = Heap::open("")?;
    let f =
        &mut Forest { nodes: heap.define()?, lap_start: Instant::now(), worst_lap: Duration::ZERO };
    Ok(heap.attach(|t| {
        let mut nodes = count(tree(t, f, most + 1));
        let mut peak = 0;
        let kept = Root::new(tree(t, f, most));
        for depth in (LEAST_DEPTH..=most).step_by(2) {
            for _ in 0..1_u64 << (most - depth + LEAST_DEPTH) {
                nodes += count(tree(t, f, depth));
            }
            peak = peak.max(heap.stat("committed_bytes")?);
        }
        println!("{} {} {peak}", nodes + count(kept.get(t)), f.worst_lap.as_micros());
        Ok(())
    })?)
}
