//! The default heap without ECC on the four traces. The chip has RAM for one such arena at a time.

#![no_std]
#![no_main]

fn main() {
    board::count_cycles();
    bench::replay::every_trace(&[bench::declared!("heap, no ECC", heap = 128KiB, ecc = false)]);
}

board::main!(main);
