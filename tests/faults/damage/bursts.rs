//! Adjacent flips in sealed values and their padding, with and without `ecc = burst`.

use pool_runtime::{EccBox, FaultKind, PoolSet, fault_injection};

use crate::damage::*;

macro_rules! under_each_code {
    ($name:ident, ($($declaration:tt)*), $body:block) => {
        mod $name {
            use super::*;
            with_set!(by_default, ($($declaration)*), $body);
            with_set!(burst, ($($declaration)*, ecc = burst), $body);
        }
    };
}

fn sample<const N: usize>() -> [u8; N] {
    std::array::from_fn(|i| (i * i * 71 + 5) as u8)
}

/// The tag of a set with one block of one unit, which holds a value and ends the set's control.
fn tag_of<S: PoolSet>() -> *const u8 {
    let control = fault_injection::control::<S>();
    // SAFETY: no call on the set is running.
    let tags = unsafe { control.as_ref() }.as_chunks::<2>().0;
    tags.iter().rfind(|tag| **tag != [0; 2]).unwrap().as_ptr()
}

with_set!(three_adjacent_flips_are_reported, (a = 4x1, b = 60x1, c = 128x1), {
    let mut trials = 0;
    for len in [4, 60, 128] {
        let value = &sample::<128>()[..len];
        let mut sealed = EccBox::from_slice(value).unwrap();
        for (bit, scrubs) in (0..8 * len - 2).flat_map(|bit| [(bit, false), (bit, true)]) {
            sealed.write_slice(value).unwrap();
            flip::<Pools>(sealed.as_ptr(), &[bit, bit + 1, bit + 2]);
            if scrubs {
                assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 1);
            }
            assert!(sealed.get(0).is_err());
            trials += 1;
        }
    }
    assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (0, trials));
});

under_each_code!(flips_past_the_value_leave_it_readable, (only = 128x1), {
    let mut random = fastrand::Rng::with_seed(6);
    let sealed = EccBox::new([1u8, 2, 3, 4, 5]).unwrap();
    let pairs = (40..1024).flat_map(|high| (40..high).step_by(23).map(move |low| vec![low, high]));
    let more =
        (0..5_000).map(|_| Vec::from_iter((0..random.usize(3..9)).map(|_| random.usize(40..1024))));
    for (round, bits) in pairs.chain(more).enumerate() {
        flip::<Pools>(sealed.as_ptr(), &bits);
        if round % 2 == 0 {
            Pools::scrub(usize::MAX);
            assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 0, "it is counted once");
            assert_eq!(Pools::check(), Ok(()));
        }
        assert_eq!(sealed.read(), Ok([1, 2, 3, 4, 5]), "{bits:?}");
        let report = Pools::scrub(usize::MAX);
        assert_eq!((report.corrected, report.uncorrectable), (0, 0), "reading cleans the padding");
    }
});

under_each_code!(a_dead_unit_stays_dead_and_frees_its_block, (only = 200x1), {
    let sealed = EccBox::new([3u8; 150]).unwrap();
    flip::<Pools>(sealed.as_ptr(), &[1024 + 2, 1024 + 100]);
    assert_eq!([(); 2].map(|()| Pools::scrub(usize::MAX).uncorrectable), [1, 0]);
    assert_eq!(Pools::check(), Ok(()));
    assert!(sealed.get(0) == Ok(3) && sealed.get(128).is_err() && sealed.read().is_err());
    drop(sealed);
    assert_eq!((Pools::status().uncorrectable, Pools::status().classes[0].used), (1, 0));
});

with_set!(no_burst_in_a_tag_frees_or_changes_a_sealed_value, (only = 4x1), {
    let mut sealed = EccBox::new(0u32).unwrap();
    let tag = tag_of::<Pools>();
    for (value, burst) in
        (0..40u32).flat_map(|n| bursts(16).map(move |it| (n.wrapping_mul(0x9E37_79B1), it)))
    {
        sealed.write(value);
        flip::<Pools>(tag, &bits_of(burst));
        Pools::scrub(usize::MAX);
        assert!(PoolBox::new(0u32).is_err() && sealed.read().ok().is_none_or(|read| read == value));
    }
    // A zeroed high byte leaves some of these tags one flip from a free block's.
    for value in (0..20_000u32).map(|n| n.wrapping_mul(0x9E37_79B1)) {
        sealed.write(value);
        // SAFETY: it is the tag, and no call is running.
        unsafe { *tag.cast::<u16>().cast_mut() &= 0xFF };
        Pools::scrub(usize::MAX);
        assert!(PoolBox::new(0u32).is_err() && sealed.read().is_err());
    }
});

under_each_code!(no_burst_in_a_plain_blocks_tag_changes_or_loses_it, (only = 4x1), {
    for (burst, scrubs) in bursts(16).flat_map(|burst| [(burst, false), (burst, true)]) {
        let plain = PoolBox::new(0x1234_5678_u32).unwrap();
        flip::<Pools>(tag_of::<Pools>(), &bits_of(burst));
        if scrubs {
            Pools::scrub(usize::MAX);
        }
        assert_eq!(*plain, 0x1234_5678);
        drop(plain);
        assert_eq!(
            (Pools::status().classes[0].used, Pools::status().bad_frees),
            (0, 0),
            "{burst:?}"
        );
    }
});

under_each_code!(no_overwritten_tag_makes_the_scrubber_change_a_plain_block, (only = 8x1), {
    for tag in 0xC000..=u16::MAX {
        // SAFETY: the last round's block was leaked.
        unsafe { Pools::reset() };
        let plain = PoolBox::leak(PoolBox::new([0u32, 1]).unwrap());
        // SAFETY: it is the tag, and no call is running.
        unsafe { tag_of::<Pools>().cast::<u16>().cast_mut().write(tag) };
        Pools::scrub(usize::MAX);
        assert_eq!(*std::hint::black_box(plain), [0, 1]);
    }
});

with_set!(every_burst_in_a_unit_is_corrected, (only = 128x1, ecc = burst), {
    let sealed = EccBox::new(sample::<128>()).unwrap();
    let mut trials = 0;
    let check_word = fault_injection::check_words::<Pools>().as_ptr().cast_const().cast();
    for (start, bits) in [(sealed.as_ptr().cast(), 1024), (tag_of::<Pools>(), 16), (check_word, 32)]
    {
        for burst in bursts(bits) {
            flip::<Pools>(start, &bits_of(burst));
            match trials % 3 {
                0 => assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 0),
                1 => assert_eq!(Pools::check(), Ok(())),
                _ => {}
            }
            assert_eq!(sealed.read(), Ok(sample()), "{burst:?} of {bits}");
            trials += 1;
        }
    }
    assert!(Pools::status().corrected >= trials && Pools::status().uncorrectable == 0);
});

with_set!(a_burst_is_corrected_at_every_length, (a = 12x1, b = 132x1, c = 300x1, ecc = burst), {
    for len in 1..=300 {
        let value = &sample::<300>()[..len];
        let sealed = PoolBox::from_slice(value).unwrap().seal().unwrap();
        flip::<Pools>(sealed.as_ptr(), &bits_of((8 * len - 8, 0xB7)));
        let mut plain = sealed.unseal().unwrap();
        assert_eq!(*plain, *value);
        plain.fill(0xFF);
        assert_eq!(Pools::scrub(usize::MAX).corrected, 0, "a plain block is not scrubbed");
    }
    assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (300, 0));
});

/// How often a read is right, reported and wrong after each of `damage`.
fn outcomes<S: PoolSet>(damage: impl Iterator<Item = Vec<usize>>) -> [usize; 3] {
    let (mut sealed, mut outcomes) = (EccBox::<_, S>::new(sample::<128>()).unwrap(), [0; 3]);
    let (data, value) = (sealed.as_ptr(), sample());
    for bits in damage {
        sealed.write(value);
        flip::<S>(data, &bits);
        outcomes[match sealed.read() {
            Ok(read) if read == value => 0,
            Err(fault) if fault.kind() == FaultKind::DamagedValue => 1,
            _ => 2,
        }] += 1;
    }
    outcomes
}

// The code's own tests cover every pair.
with_set!(two_flips_are_corrected_or_reported, (only = 128x1, ecc = burst), {
    let pairs = (0..1024).flat_map(|high| {
        (0..high).rev().take(12).chain((0..high).step_by(37)).map(move |low| vec![low, high])
    });
    let [right, reported, wrong] = outcomes::<Pools>(pairs);
    assert!(right > 7_000 && reported > 10_000 && wrong == 0);
});

with_set!(by_default_no_burst_is_misread, (only = 128x1), {
    assert_eq!(outcomes::<Pools>(bursts(1024).map(bits_of)), [1_024, 129_279, 0]);
});

#[test]
fn check_words_take_four_bytes_a_unit() {
    #[pool_runtime::memory_pools(a = 8x64, b = 256x8)]
    mod by_default {}
    #[pool_runtime::memory_pools(a = 8x64, b = 256x8, ecc = burst)]
    mod burst {}
    assert_eq!([by_default::SEAL_BYTES, burst::SEAL_BYTES], [4 * (64 + 2 * 8), 0]);
    assert_eq!(burst::RAM_BYTES, by_default::RAM_BYTES + by_default::SEAL_BYTES);
}
