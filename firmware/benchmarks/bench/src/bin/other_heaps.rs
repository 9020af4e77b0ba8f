//! The other ways to make a heap, and the other fits, on the four traces.

#![no_std]
#![no_main]

use bench::{added_region, declared, peers, replay, standalone};
use pool_runtime::{Ecc, NoEcc, Tlsf};

fn main() {
    replay::every_trace(&[
        declared!(
            "classes + tlsf, ECC",
            a = 16x1024,
            b = 32x512,
            c = 64x1024,
            d = 128x256,
            e = 256x64,
            f = 512x32,
            g = 1024x16,
            heap = 128KiB
        ),
        added_region!("added region, no ECC", ecc = false),
        added_region!("added region, ECC", ecc = true),
        standalone!("standalone `Heap`, no ECC", Tlsf, NoEcc),
        standalone!("standalone `Heap`, ECC", Tlsf, Ecc),
        declared!("best, no ECC", heap = 128KiB, fit = best, ecc = false),
        declared!("best, ECC", heap = 128KiB, fit = best),
        declared!("first, no ECC", heap = 128KiB, fit = first, ecc = false),
        declared!("first, ECC", heap = 128KiB, fit = first),
        peers::embedded_alloc_first_fit(),
    ]);
}

board::main!(main);
