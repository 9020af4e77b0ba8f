//! `PoolBuf` against a `Vec<u8>`, and `SharedBuf` between threads.

use std::{mem::MaybeUninit, sync::mpsc, thread};

use fastrand::Rng;
use pool_runtime::{BufError, PoolBuf, PoolSet};

use crate::scaled;

/// A buffer, and what it should be.
struct Pair<S: PoolSet> {
    buffer: PoolBuf<S>,
    bytes: Vec<u8>,
    headroom: usize,
    capacity: usize,
}

fn room_for(fits: bool) -> Result<(), BufError> {
    if fits { Ok(()) } else { Err(BufError::NoRoom) }
}

impl<S: PoolSet> Pair<S> {
    fn new(buffer: PoolBuf<S>) -> Self {
        Self { capacity: buffer.capacity(), buffer, bytes: Vec::new(), headroom: 0 }
    }

    fn spare(&self) -> usize {
        self.capacity - self.headroom - self.bytes.len()
    }

    /// One call on both. Says whether it was refused.
    fn step(&mut self, random: &mut Rng) -> bool {
        let (len, spare) = (self.bytes.len(), self.spare());
        // Most counts are at an edge, or one off it.
        let edges = [0, len, spare, len + spare, self.headroom, self.capacity, usize::MAX];
        let count = match random.choice(edges).unwrap() {
            _ if random.bool() => random.usize(..=self.capacity / 2),
            edge => edge.saturating_add_signed(random.isize(-1..=1)),
        };
        let mut data = vec![0; count.min(self.capacity + 1)];
        random.fill(&mut data);
        let Self { buffer, bytes, headroom, capacity } = self;
        let (outcome, expected) = match random.u8(..8) {
            0 => {
                let expected = room_for(data.len() <= spare).map(|()| bytes.extend(&data));
                (buffer.extend_from_slice(&data), expected)
            }
            1 => {
                let expected = room_for(data.len() <= *headroom).map(|()| {
                    bytes.splice(..0, data.iter().copied());
                    *headroom -= data.len();
                });
                (buffer.prepend(&data), expected)
            }
            2 => {
                let value = random.u8(..);
                let expected = room_for(count <= len + spare).map(|()| bytes.resize(count, value));
                (buffer.resize(count, value), expected)
            }
            3 => {
                let expected =
                    if len > 0 { Err(BufError::NotEmpty) } else { room_for(count <= *capacity) };
                (buffer.set_headroom(count), expected.map(|()| *headroom = count))
            }
            call => {
                self.step_that_cannot_fail(call, count, &data);
                (Ok(()), Ok(()))
            }
        };
        assert_eq!(outcome, expected);
        self.compare();
        outcome.is_err()
    }

    fn step_that_cannot_fail(&mut self, call: u8, count: usize, data: &[u8]) {
        let Self { buffer, bytes, headroom, .. } = self;
        match call {
            4 => {
                buffer.advance(count);
                *headroom += bytes.drain(..count.min(bytes.len())).len();
            }
            5 => {
                buffer.truncate(count);
                bytes.truncate(count);
            }
            6 => {
                buffer.reverse();
                bytes.reverse();
            }
            _ => {
                for (place, &byte) in buffer.spare_capacity_mut().iter_mut().zip(data) {
                    bytes.push(*place.write(byte));
                }
                // SAFETY: the bytes that this adds were just written, in the spare room.
                unsafe { buffer.set_len(bytes.len()) };
            }
        }
    }

    fn compare(&mut self) {
        assert_eq!(*self.buffer, *self.bytes);
        assert_eq!(
            (self.buffer.headroom(), self.buffer.capacity()),
            (self.headroom, self.capacity)
        );
        assert_eq!(self.buffer.spare_capacity_mut().len(), self.spare());
    }

    /// Says whether it could be shared.
    fn share_and_drop(self) -> bool {
        let has_word = self.spare() >= 4 || self.headroom >= 4;
        match self.buffer.share() {
            Ok(first) => {
                let second = first.clone();
                drop(first);
                assert!(has_word && *second == *self.bytes);
            }
            Err(buffer) => assert!(!has_word && *buffer == *self.bytes),
        }
        has_word
    }
}

/// Several buffers are live at once, so that one that leaves its block shows in another.
fn run_model<S: PoolSet>(named: S::Category) {
    let (mut calls_refused, mut shares) = (0, [0; 2]);
    for seed in 0..if cfg!(miri) { 1 } else { 20 } {
        let (mut random, mut pairs) = (Rng::with_seed(seed), Vec::<Pair<S>>::new());
        for _ in 0..if cfg!(miri) { 300 } else { 1_500 } {
            match random.u8(..12) {
                0 => pairs.extend(PoolBuf::new_in(named).map(Pair::new)),
                1 | 2 => {
                    let most = random.choice([16, 64, 300]).unwrap();
                    let asked = random.usize(..=most);
                    if let Ok(buffer) = PoolBuf::with_capacity(asked) {
                        assert!((asked..asked + 8).contains(&buffer.capacity()));
                        pairs.push(Pair::new(buffer));
                    }
                }
                _ if pairs.is_empty() => {}
                3 | 4 => {
                    let pair = pairs.swap_remove(random.usize(..pairs.len()));
                    shares[usize::from(pair.share_and_drop())] += 1;
                }
                _ => {
                    calls_refused +=
                        usize::from(random.choice(&mut pairs).unwrap().step(&mut random))
                }
            }
        }
        pairs.iter_mut().for_each(Pair::compare);
    }
    assert!(
        calls_refused > scaled(1_000) && shares[0] >= scaled(51) && shares[1] > scaled(1_000),
        "{calls_refused} {shares:?}"
    );
    assert_all_back::<S>();
}

#[track_caller]
fn assert_all_back<S: PoolSet>() {
    let status = S::status();
    assert!(status.classes.as_ref().iter().all(|class| class.used == 0), "{status}");
    assert!(status.recent_faults().is_empty(), "{status}");
}

with_set!(model_in_classes, (small = 16x4, eth = 64x6 { reserve = 2 }, ecc = false), {
    run_model::<Pools>(Category::Eth);
});

// The heap's region is a whole allocation of the system's, whose edges a sanitizer sees.
with_set!(
    model_everywhere,
    (small = 16x2, eth = 64x3 { reserve = 1 }, spill = true, heap = 0, max_chunks = 2),
    {
        Pools::add_region(Box::leak(Box::<[MaybeUninit<u8>]>::from(
            [MaybeUninit::uninit(); 2_000],
        )))
        .unwrap();
        run_model::<Pools>(Category::Eth);
    }
);

// Here a guard follows each capacity, and the set checks it.
with_set!(
    model_with_guards,
    (small = 16x2, eth = 64x3 { reserve = 1 }, heap = 2KiB, debug = true, wipe = true),
    {
        run_model::<Pools>(Category::Eth);
    }
);

#[test]
#[should_panic = "assertion `left == right` failed"]
fn the_model_sees_a_wrong_byte() {
    #[pool_runtime::memory_pools(only = 16x1, ecc = false)]
    mod set {}
    let mut pair = Pair::new(PoolBuf::<set::Pools>::with_capacity(8).unwrap());
    pair.buffer.extend_from_slice(b"ab").unwrap();
    pair.bytes.extend(b"ac");
    pair.compare();
}

with_set!(
    shared_frames_are_freed_by_their_last_reader,
    (eth = 64x4 { reserve = 1 }, ecc = false),
    {
        thread::scope(|scope| {
            let readers = [(); 2].map(|()| {
                let (sender, frames) = mpsc::sync_channel::<pool_runtime::SharedBuf<Pools>>(1);
                scope.spawn(move || {
                    for (number, frame) in (0usize..).zip(frames) {
                        assert_eq!(*frame.clone(), [number as u8; 60]);
                    }
                });
                sender
            });
            for number in 0..scaled(2_000) {
                // Each reader has one frame in hand and one queued, so a block is always left.
                let mut frame = PoolBuf::new_in(Category::Eth).unwrap();
                frame.resize(60, number as u8).unwrap();
                let frame = frame.share().unwrap();
                readers.iter().for_each(|reader| reader.send(frame.clone()).unwrap());
            }
        });
        assert_all_back::<Pools>();
    }
);
