//! Smears and bursts in an `EccBox` handle and a `PoolArc`'s count, and what the hook is told.

use std::{mem::ManuallyDrop, sync::Mutex};

use pool_runtime::{EccBox, ElementError, Event, Fault, FaultKind, PoolSet};

use crate::{damage::*, support::*};

/// Damages each word of the handle at `victim` in every way, among neighbours with other values.
fn reads_its_own_value_or_a_fault<S: PoolSet>(len: usize, count: usize, victim: usize) {
    let new = |n: usize| EccBox::<[u8], S>::from_slice(&vec![n as u8 | 1; len]).unwrap();
    let mut boxes = Vec::from_iter((0..count).map(new));
    boxes[victim].write_slice(&vec![0; len]).unwrap();
    let (own, mut outcomes) = (boxes[victim].as_ptr(), [0; 2]);
    // SAFETY: a handle to a slice is two words.
    let words: [u32; 2] = unsafe { std::mem::transmute_copy(&boxes[victim]) };
    let in_one_word = (0..2).flat_map(|at| {
        smears_and_bursts(words[at])
            .map(move |word| if at == 0 { [word, words[1]] } else { [words[0], word] })
    });
    for damaged in in_one_word.chain([[0; 2], [u32::MAX; 2]]) {
        // SAFETY: the copy is never dropped, and is only read through.
        let copy: ManuallyDrop<EccBox<[u8], S>> = unsafe { std::mem::transmute_copy(&damaged) };
        match copy.get(len - 1) {
            Ok(byte) => assert_eq!((byte, copy.as_ptr(), copy.len()), (0, own, len)),
            Err(error) => {
                assert!(matches!(error, ElementError::Fault(_)) && copy.as_ptr().is_null())
            }
        }
        outcomes[usize::from(copy.is_empty())] += 1;
    }
    assert!(outcomes[0] >= 64 && outcomes[1] > 6_000);
    assert_eq!(S::status().uncorrectable, outcomes[1], "a lost handle is counted once");
}

with_set!(a_handle_in_a_small_set, (a = 8x40, b = 8x40, c = 64x4), {
    reads_its_own_value_or_a_fault::<Pools>(5, 80, 0);
});

with_set!(a_handle_in_a_later_class, (a = 8x40, b = 64x300, c = 64x300), {
    reads_its_own_value_or_a_fault::<Pools>(64, 600, 555);
});

with_set!(a_handle_among_many_blocks, (a = 4x65535, b = 4x65535, c = 4x65535), {
    reads_its_own_value_or_a_fault::<Pools>(4, 3 * 65_535, 140_001);
});

with_set!(a_handle_to_a_long_slice, (a = 4MiBx1), {
    reads_its_own_value_or_a_fault::<Pools>(1_000_001, 1, 0);
});

with_set!(a_smeared_handle_writes_and_frees_no_other_block, (only = 4x2048), {
    let neighbours = Vec::from_iter((0..300u32).map(|n| EccBox::new(n).unwrap()));
    let mut lost = 0;
    for (bytes, fill) in [0..1, 1..2, 2..3, 3..4, 0..2, 2..4, 0..4]
        .into_iter()
        .flat_map(|it| [(it.clone(), 0), (it, 0xFF)])
    {
        let mut victim = EccBox::new(u32::MAX).unwrap();
        // SAFETY: the bytes are in the handle.
        unsafe { (&raw mut victim).cast::<u8>().add(bytes.start).write_bytes(fill, bytes.len()) };
        victim.write(7_000);
        assert!(victim.read().ok().is_none_or(|value| value == 7_000));
        lost += usize::from(victim.read().is_err());
    }
    assert!(neighbours.iter().zip(0..).all(|(sealed, n)| sealed.read() == Ok(n)));
    let status = Pools::status();
    assert_eq!(
        (status.classes[0].used, status.uncorrectable, status.bad_frees),
        (300 + lost, lost, 0)
    );
    assert!(lost >= 10);
});

under_each_fit!(with_set, a_smeared_count_never_frees_a_live_value, (heap = 1KiB), {
    for owners in [1, 2, 3, 256] {
        let first = PoolArc::new([7u8; 12]).unwrap();
        let count = first.as_ptr().wrapping_add(12).cast::<u32>().cast_mut();
        let mut clones = Vec::from_iter((1..owners).map(|_| first.clone()));
        // SAFETY: the count follows the value, and is whole again before the next round.
        unsafe {
            let whole = count.read();
            for damaged in smears_and_bursts(whole) {
                count.write(damaged);
                drop(first.clone());
                assert!(
                    PoolArc::strong_count(&first) >= owners && heap_of::<Pools>().used_blocks == 1
                );
            }
            count.write(whole);
        }
        clones.push(first);
        drop(clones);
        assert_one_hole_a_region::<Pools>();
    }
});

/// A hook that keeps the faults, in a module that is `$name`.
macro_rules! with_hook {
    ($name:ident, ($($declaration:tt)*), $body:block) => {
        mod $name {
            use super::*;

            static FAULTS: Mutex<Vec<Fault>> = Mutex::new(Vec::new());

            fn hook(event: Event) {
                if let Event::Fault(fault) = event {
                    FAULTS.lock().unwrap().push(fault);
                }
            }

            fn announced() -> Vec<(FaultKind, usize)> {
                FAULTS.lock().unwrap().drain(..).map(|it| (it.kind(), it.address())).collect()
            }

            with_set!(set, ($($declaration)*, on_event = super::hook), $body);
        }
    };
}

with_hook!(the_hook_sees_every_corrected_unit, (tables = 1KiBx1), {
    let table = EccBox::new([9u8; 1024]).unwrap();
    let start = table.as_ptr();
    let damage = || (0..8).for_each(|unit| flip::<Pools>(start, &[1024 * unit + 70]));
    let expected = Vec::from_iter(
        (0..8).map(|unit| (FaultKind::CorrectedValue, start.addr() + 128 * unit + 8)),
    );
    damage();
    assert_eq!((table.read(), announced()), (Ok([9; 1024]), expected.clone()));
    damage();
    assert_eq!((*table.unseal().unwrap(), announced()), ([9; 1024], expected));
});

with_hook!(printing_a_handle_leaves_its_fault_for_later, (a = 8x2), {
    let mut sealed = EccBox::new(1u32).unwrap();
    let printed = format!("{sealed:?}");
    flip::<Pools>(&raw mut sealed, &[5]);
    assert_eq!((format!("{sealed:?}"), announced()), (printed, vec![]));
    assert_eq!(sealed.read(), Ok(1));
    assert_eq!(announced(), [(FaultKind::CorrectedBookkeeping, (&raw const sealed).addr())]);
});

fn refuse_faults(event: Event) {
    assert!(!matches!(event, Event::Fault(_)), "the hook panics, as this test wants");
}

with_set!(a_hook_that_panics_tears_no_element, (only = 600x1, on_event = super::refuse_faults), {
    // The middle element starts and ends inside a unit, and has a whole one between.
    for unit in 1..=3 {
        let mut rows = EccBox::new([[1u8; 200]; 3]).unwrap();
        flip::<Pools>(rows.as_ptr(), &[1024 * unit + 3]);
        assert_eq!(panics(|| _ = rows.set(1, [2; 200])), unit != 2);
        assert!([Ok([1; 200]), Ok([2; 200])].contains(&rows.get(1)));
    }
});
