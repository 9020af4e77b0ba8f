//! The default heap with ECC on the four traces. The chip has RAM for one such arena at a time.

#![no_std]
#![no_main]

fn main() {
    board::count_cycles();
    bench::replay::every_trace(&[bench::declared!("heap, ECC", heap = 128KiB)]);
}

board::main!(main);
