//! Prints what a program may rely on, as rows of `SUBJECT <= FIGURES` or `SUBJECT >= FIGURES`.

#![cfg_attr(target_os = "none", no_std, no_main)]

mod declared;
mod memory;
mod standalone;
mod types;

use core::fmt::Arguments;

#[cfg(target_os = "none")]
use board::{print, println};

fn row(subject: Arguments<'_>, bound: &str, figures: &[usize]) {
    print!("{subject} {bound}");
    figures.iter().for_each(|figure| print!(" {figure}"));
    println!();
}

fn at_most(subject: Arguments<'_>, figures: &[usize]) {
    row(subject, "<=", figures);
}

fn at_least(subject: Arguments<'_>, figures: &[usize]) {
    row(subject, ">=", figures);
}

/// A heap that refused its region offers 0 bytes.
fn offers(subject: Arguments<'_>, heaps: [Option<pool_runtime::HeapStatus>; 6]) {
    let heaps = heaps.map(Option::unwrap_or_default);
    at_least(format_args!("{subject}: total"), &heaps.map(|heap| heap.total));
    at_least(format_args!("{subject}: largest_free"), &heaps.map(|heap| heap.largest_free));
}

fn main() {
    println!("# Two figures are with ECC and without.");
    println!("# Six are for tlsf, best and first with ECC, then for the same without.");
    types::print();
    declared::print();
    standalone::print();
}

#[cfg(target_os = "none")]
board::main!(main);
