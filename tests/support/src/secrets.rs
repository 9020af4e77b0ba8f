//! Fills blocks with a secret, gives them up in every way, and looks for it in the set's RAM.

use core::ptr::NonNull;

use pool_runtime::{Set, fault_injection};

use crate::{Declaration, layout};

const SECRET: u8 = 0xA7;
/// Bookkeeping may hold one such byte, or two, by chance.
const RUN: usize = 3;

type Held = Option<(NonNull<u8>, usize)>;

/// How many runs of the secret lie outside the blocks that are held.
fn scan<D: Declaration>(held: &[Held]) -> usize {
    let is_held = |at: usize| {
        held.iter().flatten().any(|(start, size)| at.wrapping_sub(start.addr().get()) < *size)
    };
    let in_part = |part: NonNull<[u8]>| {
        let mut run = 0;
        let ends_run = |at: &*const u8| {
            // SAFETY: the byte is in one of the set's statics, and no other call is running.
            run = if unsafe { at.read_volatile() } == SECRET && !is_held(at.addr()) {
                run + 1
            } else {
                0
            };
            run == RUN
        };
        (0..part.len())
            .map(|at| part.cast::<u8>().as_ptr().cast_const().wrapping_add(at))
            .filter(ends_run)
            .count()
    };
    in_part(fault_injection::storage::<Set<D>>()) + in_part(fault_injection::control::<Set<D>>())
}

/// How often the secret was found after so many seeded calls and a reset. Nothing else uses the set.
pub fn leftovers<D: Declaration>(seed: u64, calls: usize) -> usize {
    let (mut random, mut held, mut found) = (fastrand::Rng::with_seed(seed), [None; 8], 0);
    for _ in 0..calls {
        let (size, slot): (_, &mut Held) =
            (random.usize(1..400) >> random.u8(..4), &mut held[random.usize(..8)]);
        let request = layout(size, 1 << random.u8(..6));
        // SAFETY: each block is live until it is given up, and has the bytes that are written.
        unsafe {
            *slot = match *slot {
                None => Set::<D>::alloc_raw(request).ok().map(|start| (start, size)),
                Some(old) if random.bool() => {
                    Some(Set::<D>::realloc_raw(old.0, request).map_or(old, |start| (start, size)))
                }
                Some((start, _)) => Set::<D>::free_raw(start).err().map(|_| (start, 0)),
            };
            slot.inspect(|(start, size)| start.write_bytes(SECRET, *size));
        }
        found += scan::<D>(&held);
    }
    // SAFETY: no block is used again.
    unsafe { Set::<D>::reset() };
    found + scan::<D>(&[])
}
