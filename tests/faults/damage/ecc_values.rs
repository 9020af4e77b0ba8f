//! `EccBox` and the scrubber.

use pool_runtime::{ElementError, FaultKind, NoUninit, PoolSet, fault_injection};

use crate::damage::flip;

/// The check bits of a set with one block of one unit: the last field of its bookkeeping that
/// changes with the value.
fn tag_of_only_block<S: PoolSet>(table: &mut pool_runtime::EccBox<[u8; 128], S>) -> *const u8 {
    let control = fault_injection::control::<S>();
    // SAFETY: no call on the set is running.
    let snapshot = || unsafe { control.as_ref() }.to_vec();
    table.write([0; 128]);
    let before = snapshot();
    table.set(77, 4).unwrap();
    let changed = before.iter().zip(snapshot()).position(|(old, new)| *old != new).unwrap();
    control.cast::<u8>().as_ptr().wrapping_add(changed & !1)
}

with_set!(every_flip_is_repaired_and_every_pair_reported, (only = 128x1), {
    let value: [u8; 128] = std::array::from_fn(|i| (i * 71) as u8);
    let mut table = EccBox::new(value).unwrap();
    let (data, tag) = (table.as_ptr(), tag_of_only_block(&mut table));
    let flip_one = |bit: usize| {
        if bit < 1024 { flip::<Pools>(data, &[bit]) } else { flip::<Pools>(tag, &[bit - 1024]) }
    };
    let mut pairs = 0;
    for first in 0..1040 {
        table.write(value);
        flip_one(first);
        assert_eq!(table.read(), Ok(value));
        for second in 0..first {
            table.write(value);
            flip_one(first);
            flip_one(second);
            if (first + second) % 16 == 0 || second >= 1024 {
                Pools::scrub(usize::MAX);
            }
            assert_eq!(table.read().unwrap_err().kind(), FaultKind::DamagedValue);
            pairs += 1;
        }
    }
    assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (1040, pairs));
});

with_set!(a_dead_unit_is_counted_once_and_spares_the_others, (tables = 4KiBx1), {
    let mut table = EccBox::new([5u32; 1024]).unwrap();
    flip::<Pools>(table.as_ptr(), &[3 * 1024 + 1, 3 * 1024 + 500]);
    assert_eq!([(); 2].map(|()| Pools::scrub(usize::MAX).uncorrectable), [1, 0]);
    let fault = table.read().unwrap_err();
    assert_eq!(fault.address(), table.as_ptr().addr() + 3 * 128);
    assert_eq!(
        (table.get(95), table.get(96), table.get(128)),
        (Ok(5), Err(ElementError::Fault(fault)), Ok(5))
    );
    assert!(table.set(100, 1).is_err() && table.update(|_| unreachable!()).is_err());
    assert_eq!(table.set(0, 6), Ok(()));
    let mut table = table.unseal().unwrap_err();
    assert_eq!(Pools::status().uncorrectable, 1);

    table.write([7; 1024]);
    assert_eq!(table.update(|all| all[1023]), Ok(7));
    assert_eq!(
        (table.get(1024), table.set(usize::MAX, 0)),
        (Err(ElementError::OutOfBounds), Err(ElementError::OutOfBounds))
    );
});

with_set!(writing_an_element_never_blesses_a_flip, (only = 128x1), {
    let mut table = EccBox::new([0u8; 128]).unwrap();
    flip::<Pools>(table.as_ptr(), &[800]);
    table.set(0, 1).unwrap();
    assert_eq!((table.get(100), Pools::status().corrected), (Ok(0), 1));
});

#[derive(Clone, Copy, Debug, PartialEq, NoUninit)]
#[bytemuck(crate = "pool_runtime::bytemuck")]
#[repr(C)]
struct Record {
    flag: bool,
    bytes: [u8; 49],
}

with_set!(elements_may_straddle_units, (only = 400x1), {
    let record = |n: usize| Record { flag: n.is_multiple_of(2), bytes: [n as u8; 49] };
    let mut records = EccBox::from_slice(&[0, 1, 2, 3, 4, 5, 6].map(record)).unwrap();
    (0..7).for_each(|i| records.set(i, record(i + 10)).unwrap());
    assert!((0..records.len()).all(|i| records.get(i) == Ok(record(i + 10))));

    // Element 2 is bytes 100 to 150. A refusal must not leave its first half written.
    flip::<Pools>(records.as_ptr(), &[1024 + 900, 1024 + 901]);
    assert!(records.set(2, record(99)).is_err());
    // SAFETY: no call on the set is running.
    assert_eq!(unsafe { records.as_ptr().cast::<u8>().add(101).read() }, 12);
    assert_eq!(records.write_slice(&[record(1)]), Err(ElementError::OutOfBounds));
    records.write_slice(&[record(1); 7]).unwrap();
    assert_eq!(*records.unseal().unwrap(), [record(1); 7]);
});

with_set!(sealing_is_in_place_at_every_length, (a = 12x1, b = 132x1, c = 300x1), {
    for len in 0..=300 {
        let plain = PoolBox::<[u8]>::from_fn(len, |i| i as u8).unwrap();
        let start = plain.as_ptr();
        let sealed = plain.seal().unwrap();
        assert_eq!((sealed.as_ptr().cast(), sealed.len()), (start, len));
        if len > 0 {
            flip::<Pools>(start, &[8 * len - 1]);
        }
        let mut plain = sealed.unseal().unwrap();
        assert!(
            plain.as_ptr() == start && plain.iter().enumerate().all(|(i, &byte)| byte == i as u8)
        );
        plain.fill(0xFF);
        assert_eq!(Pools::scrub(usize::MAX).corrected, 0, "a plain block is not scrubbed");
    }
    assert_eq!(EccBox::new(()).unwrap().read(), Ok(()));
    assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (300, 0));
});

with_set!(a_handle_survives_one_flip_and_reports_two, (only = 8x4096), {
    let new = || EccBox::<[u8]>::from_slice(&[1, 2, 3]).unwrap();
    let (mut lost, neighbour) = (0, new());
    for first in 0..8 * size_of::<EccBox<[u8]>>() {
        let mut handle = new();
        flip::<Pools>(&raw mut handle, &[first]);
        assert_eq!(
            (handle.get(2), handle.get(2), Pools::status().corrected > first),
            (Ok(3), Ok(3), true)
        );
        for second in first / 32 * 32..first {
            let mut handle = new();
            flip::<Pools>(&raw mut handle, &[first, second]);
            match handle.get(2) {
                Ok(value) => assert_eq!(value, 3),
                Err(_) => {
                    assert!(handle.set(0, 9).is_err() && handle.as_ptr().is_null());
                    lost += 1;
                }
            }
        }
    }
    let status = Pools::status();
    assert_eq!(
        (status.uncorrectable, status.classes[0].used, neighbour.get(0)),
        (lost, lost + 1, Ok(1))
    );
});

with_set!(scrub_keeps_to_its_budget_and_resumes, (tables = 1KiBx4), {
    let tables = [(); 4].map(|()| EccBox::new([1u8; 1024]).unwrap());
    tables.iter().for_each(|table| {
        (0..8).for_each(|unit| flip::<Pools>(table.as_ptr(), &[1024 * unit + 9]))
    });
    assert_eq!(Pools::scrub(0), Default::default());
    let mut reports = vec![Pools::scrub(256)];
    while !reports.last().unwrap().pass_complete {
        reports.push(Pools::scrub(256));
    }
    assert!(reports.iter().all(|report| report.corrected <= 2) && reports.len() <= 17);
    assert_eq!(reports.iter().map(|report| report.corrected).sum::<usize>(), 32);
    assert!(tables.iter().all(|table| table.read() == Ok([1; 1024])));
    assert_eq!(Pools::status().corrected, 32);
});

with_set!(without_ecc_a_pass_is_empty, (a = 8x1, ecc = false), {
    assert!(Pools::scrub(0).pass_complete);
});

with_set!(a_sealed_block_cannot_be_freed_raw, (a = 8x1), {
    let sealed = EccBox::new(1u8).unwrap();
    let start = std::ptr::NonNull::new(sealed.as_ptr().cast_mut()).unwrap();
    // SAFETY: it is refused.
    assert!(unsafe { Pools::free_raw(start) }.is_err());
    assert_eq!(sealed.read(), Ok(1));
});
