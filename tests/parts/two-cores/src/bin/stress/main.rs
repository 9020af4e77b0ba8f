//! Each core allocates blocks, waits for scarce ones, and resizes and frees those of the other.

#![no_std]
#![no_main]

mod mail;
mod worker;

use board::{meet, println};
use pool_runtime::memory_pools;

#[cfg(not(feature = "single-core-lock"))]
type SetLock = board::BothCores;

/// What `cortex-m`'s single-core critical section does.
#[cfg(feature = "single-core-lock")]
struct SetLock;

// SAFETY: none, on purpose. The other core is not kept out, and the run must show that.
#[cfg(feature = "single-core-lock")]
unsafe impl pool_runtime::Lock for SetLock {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        cortex_m::interrupt::free(|_| f())
    }
}

/// No block is left, and the set has met nothing that it had to refuse or repair.
macro_rules! assert_sound {
    ($set:ty) => {
        assert_eq!(<$set>::check(), Ok(()));
        <$set>::trim();
        let status = <$set>::status();
        assert!(status.classes.iter().all(|class| class.used == 0), "a class has a block left");
        assert_eq!(status.heap.map_or(0, |heap| heap.used_blocks), 0, "the heap has blocks left");
        assert_eq!([status.bad_frees, status.corrected, status.uncorrectable], [0; 3]);
    };
}

macro_rules! stress {
    (ecc = $ecc:tt) => {{
        #[memory_pools(small = 16x4, medium = 64x4, heap = 24KiB, max_chunks = 2, ecc = $ecc, lock = crate::SetLock)]
        mod ample {}

        // With a heap behind it, nothing would have to wait.
        #[memory_pools(blocks = 32x2, wait = true, ecc = $ecc, lock = crate::SetLock)]
        mod scarce {}

        // Waiting slows both cores down, so the first run has none.
        for may_wait in [false, true] {
            worker::run::<scarce::Pools>(&ample::Pools::new(), may_wait);
            meet();
            if board::core() == 0 {
                assert_sound!(ample::Pools);
                assert_sound!(scarce::Pools);
            }
            meet();
        }
    }};
}

fn on_each_core() {
    meet();
    stress!(ecc = false);
    stress!(ecc = true);
}

extern "C" fn core_1() -> ! {
    on_each_core();
    loop {
        cortex_m::asm::wfi();
    }
}

fn main() {
    board::start_core_1(core_1);
    on_each_core();
    worker::print_counts();
    println!("contended locks\t{}", board::contended());
}

board::main!(main);
