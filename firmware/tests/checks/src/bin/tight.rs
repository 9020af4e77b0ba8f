//! Requests that must be served although memory is tight, where `usize` has 32 bits.

#![no_std]
#![no_main]

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pool_runtime::{__private::CApi, Event, memory_pools};
use pool_test_support::{layout, tight::*};

static WARNINGS: AtomicUsize = AtomicUsize::new(0);

/// It is refused in turn, which must not bring it back here.
fn count_and_allocate(event: Event) {
    if let Event::Exhausted { .. } = event {
        WARNINGS.store(WARNINGS.load(Relaxed) + 1, Relaxed);
        assert!(hooked::PoolBox::new(0u8).is_err());
    }
}

#[memory_pools(only = 8x1, on_event = crate::count_and_allocate)]
mod hooked {}

fn each_refusal_warns_once() {
    type C = CApi<hooked::__Declared>;
    let only = C::malloc(8);
    // SAFETY: the block is live, and stays so when this fails.
    let resized = unsafe { C::realloc(only, usize::MAX) };
    let others =
        [C::malloc(8), C::malloc(1 << 31), C::calloc(65_537, 65_536), C::aligned_alloc(1, 8)];
    assert!(resized.is_null() && others.iter().all(|block| block.is_null()));
    board::println!("5 refusals, {} warnings", WARNINGS.load(Relaxed));
}

macro_rules! serves {
    ($($fit:ident $ecc:tt),*) => {$({
        #[memory_pools(a = 16x4, b = 64x4, heap = 1KiB, max_chunks = 2, fit = $fit, ecc = $ecc)]
        mod set {}
        use set::{__Declared, Pools};
        through_each_interface::<__Declared>(|resize| {
            grows_downwards(&Pools::new(), 32, 4, resize);
            shrinks_into_the_small_class::<__Declared>(64, resize);
        });
        empty_chunks_make_way::<__Declared>(800, |size| Pools::alloc_raw(layout(size, 4)).is_ok());
        board::println!("fit = {}, ecc = {}: all served", stringify!($fit), $ecc);
    })*};
}

fn main() {
    serves!(tlsf true, tlsf false, best true, best false, first true, first false);
    each_refusal_warns_once();
}

board::main!(main);
