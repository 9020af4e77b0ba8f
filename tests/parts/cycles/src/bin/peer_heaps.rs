//! The peers' heaps on the four traces.

#![no_std]
#![no_main]

use bench::peers;

fn main() {
    board::count_cycles();
    bench::replay::every_trace(&[peers::talc(), peers::rlsf(), peers::embedded_alloc_tlsf()]);
}

board::main!(main);
