//! The default heap and its peers on the four traces.

#![no_std]
#![no_main]

use bench::{declared, peers, replay};

fn main() {
    replay::every_trace(&[
        declared!("tlsf, no ECC", heap = 128KiB, ecc = false),
        declared!("tlsf, ECC", heap = 128KiB),
        peers::rlsf(),
        peers::talc(),
        peers::embedded_alloc_tlsf(),
    ]);
}

board::main!(main);
