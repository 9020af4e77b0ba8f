//! Damage to the classes' bookkeeping that is past a single flip.

use pool_runtime::{FaultKind, FreeError, fault_injection};

use crate::support::*;

with_set!(a_double_free_is_refused, (a = 8x4), {
    let [first, second, _held] = [8; 3].map(take::<Pools>);
    let stale = [first.start(), second.start()];
    free_all::<Pools>([first, second]);
    // SAFETY: with ECC a free block is refused.
    let again = stale.map(|block| unsafe { Pools::free_raw(block) });
    assert_eq!(again, [Err(FreeError::AlreadyFree); 2]);
    let status = Pools::status();
    assert_eq!(
        (status.bad_frees, status.classes[0].used, status.recent_faults()[1].kind()),
        (2, 1, FaultKind::DoubleFree)
    );
    assert_eq!(take_all::<Pools>(8).len(), 3);
});

with_set!(an_overwritten_free_block_loses_nothing, (a = 16x8), {
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..3_000 {
        let mut blocks = take_all::<Pools>(16);
        random.shuffle(&mut blocks);
        let live = blocks.split_off(5);
        let starts: Vec<_> = blocks.iter().map(|block| block.start().cast::<u32>()).collect();
        free_all::<Pools>(blocks);
        // `status` checks the first free block too, so it is read before the damage.
        let before = Pools::status().uncorrectable;
        let (victim, model) = (starts[random.usize(..5)], starts[random.usize(..5)]);
        // SAFETY: the blocks are free; this plays a late DMA transfer.
        let changed = unsafe {
            // A link is stored XOR its block's address. The last kind of fill is a valid link, which
            // makes a cycle or skips blocks.
            let forged = model.read() ^ (model.addr().get() ^ victim.addr().get()) as u32;
            let fill = [0, random.u32(..), model.read(), forged][round % 4];
            victim.replace(fill) != fill
        };
        match round % 3 {
            0 => assert_eq!(Pools::check().is_err(), changed),
            1 => _ = Pools::scrub(usize::MAX),
            _ => {}
        }
        let served = take_all::<Pools>(16);
        assert_eq!(
            (served.len(), Pools::status().uncorrectable > before),
            (5, changed),
            "round {round}"
        );
        free_all::<Pools>(served.into_iter().chain(live));
        assert_eq!(Pools::check(), Ok(()));
    }
});

with_set!(
    two_flips_in_any_word_never_give_a_block_two_owners,
    (a = 8x4, b = 136x3, heap = 512, max_chunks = 1, wait = true),
    {
        let sealed = EccBox::new([6u8; 136]).unwrap();
        let mut live = Vec::from([8, 8, 8, 8, 8, 8, 136, 200].map(take::<Pools>));
        free_all::<Pools>([live.remove(5), live.remove(2), live.remove(1)]);
        let ram = [fault_injection::control::<Pools>(), fault_injection::storage::<Pools>()];
        // SAFETY: no call on the set is running.
        let saved = ram.map(|range| unsafe { range.as_ref() }.to_vec());
        let restore = || {
            // SAFETY: the live blocks are the ones that were live then.
            ram.iter().zip(&saved).for_each(|(range, bytes)| unsafe {
                range.cast::<u8>().as_ptr().copy_from(bytes.as_ptr(), bytes.len())
            });
        };
        let run = || {
            let served = [take_all::<Pools>(136), take_all::<Pools>(8)];
            live.iter().chain(served.iter().flatten()).for_each(Filled::verify);
            assert!(sealed.read().ok().is_none_or(|value| value == [6; 136]));
            let count = served.iter().flatten().count();
            free_all::<Pools>(served.into_iter().flatten());
            let status = Pools::status();
            (count, status.classes, status.heap, status.bad_frees)
        };
        let expected = run();
        for first in 0..8 * ram[0].len() {
            for second in first / 32 * 32..first {
                restore();
                // SAFETY: two flips in one word of the bookkeeping of a set with ECC.
                [first, second].into_iter().for_each(|bit| unsafe {
                    fault_injection::flip::<Pools>(ram[0].cast().as_ptr(), bit)
                });
                if (first + second) % 2 == 0 {
                    Pools::scrub(usize::MAX);
                }
                assert!(
                    run() == expected || Pools::status().uncorrectable > 0,
                    "bits {first} and {second} were used unreported"
                );
            }
        }
        restore();
    }
);

with_set!(no_zeroed_stretch_of_a_classs_state_gives_a_block_two_owners, (only = 16x8), {
    let control = fault_injection::control::<Pools>();
    // The tags come last, and stay whole: they are the truth.
    let state_words = (control.len() - size_of::<[u16; 8]>()) / 4 - 1;
    for (start, end) in (0..state_words).flat_map(|end| (0..=end).map(move |start| (start, end))) {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let mut live = Vec::from([16; 6].map(take::<Pools>));
        free_all::<Pools>(live.drain(..2 * (end % 2)));
        // SAFETY: the words are in the control, and no call is running.
        unsafe { control.cast::<u32>().add(start).write_bytes(0, end + 1 - start) };
        live.extend(take_all::<Pools>(16));
        // An emptied list hides its blocks until a check finds them.
        let _ = Pools::check();
        live.extend(take_all::<Pools>(16));
        assert_eq!(live.len(), 8, "words {start} to {end}");
        free_all::<Pools>(live);
    }
});

with_set!(after_a_check_no_flip_is_left_for_a_second_to_join, (a = 8x2, heap = 256), {
    let (_live, control) = ([8, 8, 40].map(take::<Pools>), fault_injection::control::<Pools>());
    for bit in 0..8 * control.len() {
        // SAFETY: one flip in the bookkeeping of a set with ECC.
        unsafe { fault_injection::flip::<Pools>(control.cast().as_ptr(), bit) };
        assert_eq!((Pools::check(), Pools::status().uncorrectable), (Ok(()), 0), "bit {bit}");
    }
    assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 0);
});
