//! The campaign of stray writes into a sealed value, on the PC.

use fastrand::Rng;
use pool_runtime::{EccBox, PoolSet};

use crate::strays::Outcomes;

const BYTES: usize = 128;

/// Changes a unit's bytes.
pub type Damage = fn(&mut [u8; BYTES], &mut Rng);

fn flip(bytes: &mut [u8], bit: usize) {
    bytes[bit / 8] ^= 1 << (bit % 8);
}

/// Each kind of damage, and its name.
pub const DAMAGE: [(&str, Damage); 7] = [
    ("a byte set to 0x00 or 0xFF", |bytes, random| {
        bytes[random.usize(..BYTES)] = if random.bool() { 0x00 } else { 0xFF };
    }),
    ("a burst", |bytes, random| {
        let start = random.usize(..=8 * BYTES - 8);
        (start..start + 8).filter(|_| random.bool()).for_each(|bit| flip(bytes, bit));
    }),
    ("a stray word", |bytes, random| {
        let word = if random.bool() { random.u32(..) } else { random.u32(..1_000) };
        bytes[4 * random.usize(..BYTES / 4)..][..4].copy_from_slice(&word.to_le_bytes());
    }),
    ("3 flips", |bytes, random| (0..3).for_each(|_| flip(bytes, random.usize(..8 * BYTES)))),
    ("one bit of 4 words", |bytes, random| {
        let bit = random.usize(..32);
        (0..4).for_each(|_| flip(bytes, 32 * random.usize(..BYTES / 4) + bit));
    }),
    ("a run of one byte", |bytes, random| {
        let (start, byte) = (random.usize(..BYTES), [0x00, 0xFF, random.u8(..)][random.usize(..3)]);
        bytes[start..random.usize(start..=BYTES)].fill(byte);
    }),
    ("two words swapped", |bytes, random| {
        let words = bytes.as_chunks_mut::<4>().0;
        words.swap(random.usize(..BYTES / 4), random.usize(..BYTES / 4));
    }),
];

/// Random bytes, one number repeated, or small numbers. A sum misses most in the last two.
fn value(random: &mut Rng) -> [u8; BYTES] {
    let (mut bytes, kind, repeated) = ([0; BYTES], random.u8(..3), random.u32(..));
    for word in bytes.as_chunks_mut().0 {
        *word = [random.u32(..), repeated, random.u32(..100)][usize::from(kind)].to_le_bytes();
    }
    bytes
}

/// So many seeded trials in a set that has a free block of 128 bytes. Every fourth is met first by a scrub.
pub fn run<S: PoolSet>(damage: Damage, trials: usize, scrub: fn()) -> Outcomes {
    let (mut random, mut outcomes) = (Rng::with_seed(23), Outcomes::default());
    let mut sealed = EccBox::<_, S>::new([0; BYTES]).expect("room for the value");
    for trial in 0..trials {
        let written = value(&mut random);
        sealed.write(written);
        // SAFETY: it is the sealed value, and no call on the set is running.
        damage(unsafe { &mut *sealed.as_ptr().cast_mut() }, &mut random);
        if trial % 4 == 0 {
            scrub();
        }
        *match sealed.read() {
            Ok(read) if read == written => &mut outcomes.repaired,
            Ok(_) => &mut outcomes.harmful,
            Err(_) => &mut outcomes.reported,
        } += 1;
    }
    outcomes
}
