use crate::*;
use gcd::{Any, Array, Bytes, Root, Weak};
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

gcd::object! {
    /// Slots between members of every alignment.
    struct Mixed {
        flag: Plain<bool>,
        first: Field<Node>,
        small: [Plain<i8>; 3],
        count: AtomicU16,
        ratio: Plain<f32>,
        grid: [[Field<Node>; 2]; 40],
        real: Plain<f64>,
        other: Field<Any>,
        name: Field<Bytes>,
        last: Plain<u8>,
    }

    struct Empty {}

    struct Huge {
        filler: [Plain<u64>; 100_000],
        last: Field<Node>,
    }
}

#[test]
fn a_layout_has_a_slot_for_each_field_and_no_other() {
    in_a_heap(|t, nodes| {
        let layout = t.heap().define::<Mixed>()?;
        let root = Root::new(t.alloc(layout)?);
        let mixed = root.get(t);
        assert!(!mixed.flag.get() && mixed.first.get().is_none() && mixed.real.get() == 0.0);
        mixed.flag.set(true);
        mixed.small[2].set(-3);
        mixed.count.store(9, SeqCst);
        mixed.ratio.set(0.5);
        mixed.real.set(-1.25);
        mixed.last.set(255);
        for i in 0..80 {
            let fresh = node(t, nodes, i as u64);
            root.get(Thread::of(fresh)).grid[i / 2][i % 2].set(fresh);
        }
        let fresh = node(t, nodes, 80);
        root.get(Thread::of(fresh)).first.set(fresh);
        let name = t.alloc_bytes(b"eleven long")?;
        root.get(Thread::of(name)).name.set(name);

        let size = std::mem::size_of::<Mixed>() as u64;
        assert_eq!(live_bytes(t), 8 + size + 81 * NODE_BYTES + 24);
        churn(t);
        let mixed = root.get(t);
        let fields = mixed.grid.iter().flatten().chain([&mixed.first]);
        assert!(fields.flat_map(|field| values(field.get())).eq(0..=80));
        assert_eq!(&mixed.name.get().unwrap()[..], b"eleven long");
        assert!(mixed.flag.get() && mixed.other.get().is_none());
        assert_eq!((mixed.small[2].get(), mixed.count.load(SeqCst)), (-3, 9));
        assert_eq!((mixed.ratio.get(), mixed.real.get(), mixed.last.get()), (0.5, -1.25, 255));
        Ok(())
    })
}

#[test]
fn an_old_object_keeps_a_young_one_alive() {
    in_a_heap(|t, nodes| {
        let table = Root::new(t.alloc_array::<Field<Node>>(50_000)?);
        let layout = t.heap().define::<Huge>()?;
        let huge = Root::new(t.alloc(layout)?);
        t.collect();
        for round in 0..3 {
            for i in 0..500 {
                let young = node(t, nodes, round + i);
                table.get(Thread::of(young))[i as usize * 100].set(young);
            }
            let young = node(t, nodes, round);
            huge.get(Thread::of(young)).last.set(young);
            churn(t);
            assert!(table.get(t).iter().flat_map(|f| values(f.get())).eq(round..round + 500));
            assert!(values(huge.get(t).last.get()).eq([round]));
            assert_eq!(huge.get(t).filler[99_999].get(), 0);
        }
        Ok(())
    })
}

#[test]
fn alloc_after_keeps_the_first_object_across_its_safepoint() {
    in_a_heap(|t, nodes| {
        let layout = t.heap().define::<Huge>()?; // which always takes the slow path
        for value in 0..200 {
            let (huge, first) = t.alloc_after(layout, |t| {
                let (second, first) = t.alloc_after(nodes, |t| Ok(node(t, nodes, value)))?;
                second.next.set(first);
                Ok(second)
            })?;
            huge.last.set(first);
            assert!(std::ptr::eq(huge.last.get().unwrap(), first));
            assert!(values(Some(first)).eq([0, value]));
        }
        let failed = t.alloc_after(nodes, |t| t.alloc_array::<Plain<u8>>(usize::MAX));
        assert!(failed.is_err());
        assert_eq!(live_bytes(t), 0);
        Ok(())
    })
}

#[test]
fn arrays_of_every_size_keep_their_length_and_contents() {
    in_a_heap(|t, _| {
        for length in [0, 1, 7, 8, 4097, 65_535, 65_536, 262_137, 524_279, 524_280, 1_000_001] {
            let text: Vec<u8> = (0..length).map(|i| (i % 251) as u8).collect();
            let bytes = Root::new(t.alloc_bytes(&text)?);
            let triples: &Array<[Plain<u16>; 3]> = t.alloc_array(length)?;
            assert_eq!(triples.len(), length);
            assert!(triples.iter().all(|triple| triple[2].get() == 0));
            assert_eq!(t.alloc_array::<Field<Node>>(length)?.len(), length);
            assert!(bytes.get(t)[..] == text[..], "{length} bytes changed");
        }
        Ok(())
    })
}

#[test]
fn an_object_keeps_its_hash_and_type() {
    in_a_heap(|t, nodes| {
        let empties = t.heap().define::<Empty>()?;
        let any = Root::new(Any::of(node(t, nodes, 5)));
        let empty = Root::new(Any::of(t.alloc(empties)?));
        let hash = gcd::hash(any.get(t));
        assert_ne!(hash, 0);
        t.collect();
        assert_eq!(gcd::hash(any.get(t)), hash);
        assert!(values(nodes.downcast(any.get(t))).eq([5]));
        assert!(empties.downcast(any.get(t)).is_none());
        assert!(empties.downcast(empty.get(t)).is_some());
        assert!(nodes.downcast(Any::of(t.alloc_bytes(&[1; 16])?)).is_none());
        Ok(())
    })
}

#[test]
fn a_weak_reference_is_cleared_once_its_target_is_unreachable() {
    in_a_heap(|t, nodes| {
        let target = Root::new(node(t, nodes, 7));
        let weak: Root<Weak<Node>> = Root::new(t.alloc_weak(&target)?);
        t.collect();
        assert!(std::ptr::eq(weak.get(t).get().unwrap(), target.get(t)));
        drop(target);
        t.collect();
        assert!(weak.get(t).get().is_none());
        Ok(())
    })
}
