//! The single-flip campaign, on 32 bits.

#![no_std]
#![no_main]

use board::println;
use pool_campaigns::flip_sets;

fn main() {
    println!("classes: {}", flip_sets::classes());
    println!("classes, no ECC: {}", flip_sets::classes_without_ecc());
    println!("heap, tlsf: {}", flip_sets::tlsf_heap());
    println!("heap, best: {}", flip_sets::best_fit_heap());
    println!("heap, first: {}", flip_sets::first_fit_heap());
    println!("accounts: {}", flip_sets::accounts());
}

board::main!(main);
