//! Builds a list in a gcd heap, collects, and sums it.

#![forbid(unsafe_code)]

use gcd::{Field, Heap, Plain, Root};

gcd::object! {
    struct Cell {
        next: Field<Cell>,
        value: Plain<u64>,
    }
}

fn main() -> Result<(), gcd::Error> {
    let heap = Heap::open("max=64M")?;
    let cells = heap.define::<Cell>()?;
    heap.attach(|t| {
        let head = Root::new(t.alloc(cells)?);
        head.get(t).value.set(1);
        for value in 2..=100_000 {
            t.alloc(cells)?; // garbage
            let cell = t.alloc(cells)?; // good until `t` is next borrowed mutably
            cell.value.set(value);
            cell.next.set(&head);
            head.set(cell);
        }
        t.collect();

        let list = std::iter::successors(Some(head.get(t)), |cell| cell.next.get());
        let sum: u64 = list.map(|cell| cell.value.get()).sum();
        println!("sum {sum}, {} bytes live", heap.stat("live_bytes")?);
        Ok(())
    })
}
