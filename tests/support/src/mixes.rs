//! Seeded loads in which most blocks die young, and a few in a thousand pin their place for long.

use fastrand::Rng;
use heapless::{BinaryHeap, Vec, binary_heap::Min};

use crate::trace::{Call, SLOTS};

const LONG_LIVED_IN_1000: u32 = 3;
/// Lives are counted in allocations, and drawn evenly up to a limit.
const LONG_LIFE: usize = 20_000;

/// What a load asks for.
pub struct Mix {
    /// Its sizes, in words.
    pub name: &'static str,
    size: fn(&mut Rng) -> usize,
    /// The limit of a short life, or of a burst's length.
    short_life: usize,
    /// Short-lived blocks die together, as when a request has been served.
    in_bursts: bool,
    /// How many blocks in a hundred grow by half when their time is up, and live again.
    regrown_in_100: u32,
}

/// Eight kinds of load.
#[rustfmt::skip]
pub const MIXES: [Mix; 8] = [
    Mix::new("8 to 256 B, evenly", 200, |random| random.usize(8..=256)),
    Mix::new("powers of two, 16 B to 2 KiB", 60, |random| 1 << random.u32(4..=11)),
    Mix::new("16 to 64 B, a third of 256 to 1,536 B", 40, messages_and_packets),
    Mix::new("8 B to 4 KiB, each doubling alike", 60, |random| by_doubling(random, 3, 12)),
    Mix { in_bursts: true, ..Mix::new("8 B to 4 KiB, in bursts", 60, |random| by_doubling(random, 3, 12)) },
    Mix::new("8 to 128 B, one in 50 of 2 to 8 KiB", 200, rare_buffers),
    Mix { in_bursts: true, ..Mix::new("8 to 128 B, one in 50 of 2 to 8 KiB, in bursts", 100, rare_buffers) },
    Mix { regrown_in_100: 25, ..Mix::new("16 to 512 B, a quarter grown by realloc", 40, |random| by_doubling(random, 4, 9)) },
];

/// From `2^low` to under `2^high`.
fn by_doubling(random: &mut Rng, low: u32, high: u32) -> usize {
    let least = 1 << random.u32(low..high);
    random.usize(least..2 * least)
}

fn messages_and_packets(random: &mut Rng) -> usize {
    if random.u32(..3) == 0 { random.usize(256..=1_536) } else { random.usize(16..=64) }
}

fn rare_buffers(random: &mut Rng) -> usize {
    if random.u32(..50) == 0 { random.usize(2_048..=8_192) } else { random.usize(8..=128) }
}

impl Mix {
    const fn new(name: &'static str, short_life: usize, size: fn(&mut Rng) -> usize) -> Self {
        Self { name, size, short_life, in_bursts: false, regrown_in_100: 0 }
    }

    fn death(&self, random: &mut Rng, now: usize, end_of_burst: usize) -> usize {
        if random.u32(..1_000) < LONG_LIVED_IN_1000 {
            now + random.usize(1..=LONG_LIFE)
        } else if self.in_bursts {
            end_of_burst
        } else {
            now + random.usize(1..=self.short_life)
        }
    }

    /// Calls without end.
    pub fn calls(&self, seed: u64) -> impl Iterator<Item = Call> {
        let mut random = Rng::with_seed(seed);
        let mut free_slots = Vec::<usize, SLOTS>::from_iter(0..SLOTS);
        let mut deaths = BinaryHeap::<(usize, usize, usize), Min, SLOTS>::new();
        let (mut now, mut end_of_burst) = (0, 0);
        core::iter::repeat_with(move || {
            let call = match deaths.peek() {
                Some(&(death, slot, size)) if death <= now => {
                    deaths.pop();
                    if random.u32(..100) < self.regrown_in_100 {
                        Call::Realloc { slot, size: size + size / 2 }
                    } else {
                        Call::Free { slot }
                    }
                }
                _ => {
                    if now == end_of_burst {
                        end_of_burst += random.usize(1..=self.short_life);
                    }
                    now += 1;
                    let slot = free_slots.pop().expect("a few hundred blocks are live at most");
                    Call::Alloc { slot, size: (self.size)(&mut random) }
                }
            };
            match call {
                Call::Alloc { slot, size } | Call::Realloc { slot, size } => {
                    let death = self.death(&mut random, now, end_of_burst);
                    deaths.push((death, slot, size)).expect("a slot has one death");
                }
                Call::Free { slot } => free_slots.push(slot).expect("a slot is freed once"),
            }
            call
        })
    }
}
