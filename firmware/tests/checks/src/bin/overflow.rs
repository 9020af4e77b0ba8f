//! Impossible sizes, where `usize` has 32 bits.

#![no_std]
#![no_main]

macro_rules! refuses {
    ($($fit:ident $ecc:tt),*) => {$({
        #[pool_runtime::memory_pools(small = 8x2, heap = 512, fit = $fit, ecc = $ecc)]
        mod set {}
        pool_test_support::overflow::impossible_requests_change_nothing::<set::__Declared>();
        board::println!("fit = {}, ecc = {}: all refused", stringify!($fit), $ecc);
    })*};
}

fn main() {
    refuses!(tlsf true, tlsf false, best true, best false, first true, first false);
}

board::main!(main);
