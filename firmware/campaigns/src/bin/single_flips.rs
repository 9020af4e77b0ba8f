//! The single-flip campaign, on 32 bits.

#![no_std]
#![no_main]

use board::println;
use pool_test_support::campaign::sets;

fn main() {
    println!("classes: {}", sets::classes());
    println!("classes, no ECC: {}", sets::classes_without_ecc());
    println!("heap, tlsf: {}", sets::tlsf_heap());
    println!("heap, best: {}", sets::best_fit_heap());
    println!("heap, first: {}", sets::first_fit_heap());
}

board::main!(main);
