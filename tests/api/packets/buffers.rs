//! `PoolBuf` and `SharedBuf` as users see them. Their model is in `tests/concurrency/threads`.

use std::mem::MaybeUninit;

use embedded_dma::{ReadBuffer, WriteBuffer};
use pool_runtime::{AllocError, BufError, PoolBuf, PoolSet, SharedBuf, fault_injection::flip};

use crate::*;

with_set!(
    a_frame_is_built_and_received,
    (acks = 64x8, eth = 1536x6 { reserve = 2 }, wait = true),
    {
        type Packet = pool_runtime::PoolBuf<Pools>;
        fn build(payload: &[u8], udp_header: [u8; 8]) -> Result<[Packet; 2], AllocError> {
            let mut out = Packet::with_capacity(1514)?;
            out.set_headroom(42)?;
            out.extend_from_slice(payload)?;
            out.prepend(&udp_header)?;
            let rx = Packet::new_in(Category::Eth)?;
            Ok([out, rx])
        }
        let [out, rx] = build(&[7; 1472], [1; 8]).unwrap();
        assert_eq!((out.len(), out.headroom(), &out[7..9]), (1480, 34, &[1, 7][..]));
        assert_eq!((rx.len(), rx.headroom(), rx.capacity()), (0, 0, 1536));
        assert_eq!(out.share().unwrap().len(), 1480);
        assert_eq!(build(&[7; 1500], [1; 8]).unwrap_err(), AllocError::TooLarge);
        assert_eq!(Pools::available(Category::Eth), 5);
    }
);

with_and_without_ecc!(capacity_is_what_was_asked_for, (acks = 64x2, eth = 1536x2), {
    let (acks, eth) = (Some(Category::Acks), Some(Category::Eth));
    for (asked, capacity, class) in [
        (0, 4, acks),
        (1, 8, acks),
        (60, 64, acks),
        (61, 64, acks),
        (64, 64, acks),
        (65, 72, eth),
        (1514, 1520, eth),
        (1536, 1536, eth),
    ] {
        let buffer = PoolBuf::<Pools>::with_capacity(asked).unwrap();
        assert_eq!((buffer.capacity(), category_of(buffer.as_ptr())), (capacity, class), "{asked}");
    }
    for asked in [1537, usize::MAX >> 4, isize::MAX as usize - 3, usize::MAX] {
        assert_eq!(PoolBuf::<Pools>::with_capacity(asked).unwrap_err(), AllocError::TooLarge);
    }
    let held = all_by_size::<Pools>(100);
    assert_eq!(
        PoolBuf::<Pools>::with_capacity(100).unwrap_err().to_string(),
        "class `eth` is full"
    );
    drop(held);
    assert_idle(Pools::new());
});

#[pool_runtime::memory_pools(only = 16x1)]
mod one {}

/// One test, as they share the set's only block.
#[test]
fn in_one_block() {
    let new = || PoolBuf::<one::Pools>::new_in(one::Category::Only).unwrap();
    for check in [is_kept_and_not_zeroed, shares_in_place, writes_text, is_a_stream, serves_dma] {
        check(new());
        assert_idle(one::Pools::new());
    }

    // A flip in the count is corrected, so the block is freed by the last owner and no other.
    let first = new().share().unwrap();
    let second = first.clone();
    // SAFETY: it is one bit of a coded word.
    unsafe { flip::<one::Pools>(first.as_ptr(), 12 * 8 + 1) };
    drop(first);
    assert_eq!(
        (one::Pools::available(one::Category::Only), one::Pools::status().corrected),
        (0, 1)
    );
    drop(second);
    assert_idle(one::Pools::new());
}

type Buffer = PoolBuf<one::Pools>;

fn is_kept_and_not_zeroed(mut buffer: Buffer) {
    buffer.resize(16, 0xAB).unwrap();
    assert_eq!(buffer.set_headroom(0), Err(BufError::NotEmpty));
    buffer.truncate(0);
    assert_eq!(one::Pools::available(one::Category::Only), 0);
    drop(buffer);
    let mut again = Buffer::with_capacity(16).unwrap();
    assert!(again.is_empty());
    // SAFETY: the last owner wrote this byte, and the free list uses only the first word.
    assert_eq!(unsafe { again.spare_capacity_mut()[15].assume_init() }, 0xAB);
}

fn shares_in_place(mut buffer: Buffer) {
    buffer.extend_from_slice(b"0123456789abcdef").unwrap();
    buffer.advance(3);
    buffer.truncate(10);
    // Three bytes at each end are no word.
    let mut buffer = buffer.share().unwrap_err();
    assert_eq!(*buffer, *b"3456789abc");
    buffer.advance(1);
    let start = buffer.as_ptr();
    let shared: SharedBuf<_> = buffer.share().unwrap();
    let clone = shared.clone();
    assert!(shared == clone && clone.as_ptr() == start);
    drop(shared);
    assert_eq!(one::Pools::available(one::Category::Only), 0);
    assert_eq!(clone.as_ref(), b"456789abc");
}

fn writes_text(mut buffer: Buffer) {
    use std::fmt::Write;
    write!(buffer, "t={:.1}", 21.55f64.floor()).unwrap();
    assert!(buffer.write_str("eleven more").is_err());
    assert_eq!(*buffer, *b"t=21.0");
    buffer.truncate(2);
    assert_eq!(format!("{buffer:?}"), "[116, 61]");
}

fn is_a_stream(mut buffer: Buffer) {
    use embedded_io::{BufRead, Error, ErrorKind, Read, Write};
    assert_eq!(buffer.write_all(&[0; 17]), Err(BufError::NoRoom));
    assert_eq!(buffer.write(b"0123456789abcdefgh"), Ok(16));
    assert_eq!(buffer.write(b"x").unwrap_err().kind(), ErrorKind::WriteZero);
    assert_eq!((buffer.write(b""), buffer.flush()), (Ok(0), Ok(())));
    let mut piece = [0; 10];
    assert_eq!((buffer.read(&mut piece), &piece), (Ok(10), b"0123456789"));
    buffer.consume(2);
    assert_eq!(buffer.fill_buf(), Ok(&b"cdef"[..]));
    assert_eq!((buffer.read(&mut piece), buffer.read(&mut piece)), (Ok(4), Ok(0)));
}

fn serves_dma(mut buffer: Buffer) {
    buffer.set_headroom(2).unwrap();
    // SAFETY: each pointer is used while its buffer is live and unchanged, and within its length.
    unsafe {
        // The traits show only bytes that were written, so a transfer that is cut short leaks none.
        assert_eq!(buffer.write_buffer().1, 0);
        let room = buffer.spare_capacity_mut();
        assert_eq!(room.len(), 14);
        room[..3].copy_from_slice(&b"abc".map(MaybeUninit::new));
        buffer.set_len(3);
        let (start, len) = buffer.write_buffer();
        let moved = Box::new(buffer);
        start.add(len - 1).write(b'!');
        let shared = moved.share().unwrap();
        assert_eq!(shared.read_buffer(), (start.cast_const(), 3));
        assert_eq!(*shared, *b"ab!");
    }
}

const NONE: usize = 0;

with_set!(
    a_driver_finds_its_class,
    (small = 32x3, off = 64 x NONE { reserve = 1 }, big = 100x2),
    {
        fn describe<S: PoolSet>(bytes: usize) -> Option<[usize; 3]> {
            let class = S::category_for_size(bytes)?;
            let _held = PoolBuf::<S>::new_in(class).unwrap();
            Some([S::block_size(class), S::block_count(class), S::available(class)])
        }
        assert_eq!(
            [32, 33, 101].map(describe::<Pools>),
            [Some([32, 3, 2]), Some([100, 2, 1]), None]
        );
        assert_eq!(PoolBuf::<Pools>::new_in(Category::Off).unwrap_err(), AllocError::TooLarge);
    }
);

with_set!(a_stream_writes_into_the_room_that_reads_have_left, (a = 64x1), {
    use embedded_io::{Read, Write};
    for (headroom, backlog) in [(0, 0), (0, 54), (20, 0), (20, 34)] {
        let mut stream = PoolBuf::<Pools>::with_capacity(64).unwrap();
        stream.set_headroom(headroom).unwrap();
        let bytes: Vec<u8> = (0..=255).collect();
        stream.write_all(&bytes[..backlog]).unwrap();
        for (turn, piece) in bytes[backlog..].chunks_exact(10).enumerate() {
            match turn % 2 {
                0 => stream.write_all(piece).unwrap(),
                _ => assert_eq!(stream.write(piece), Ok(10)),
            }
            let mut read = [0; 10];
            stream.read_exact(&mut read).unwrap();
            assert_eq!(read, bytes[10 * turn..][..10]);
        }
        let (room, before) = (64 - headroom - backlog, stream.headroom());
        assert_eq!(stream.write_all(&bytes[..=room]), Err(BufError::NoRoom));
        assert_eq!(stream.headroom(), before, "a refusal changes nothing");
        assert_eq!((stream.write(&bytes), stream.headroom()), (Ok(room), headroom));
    }
});
