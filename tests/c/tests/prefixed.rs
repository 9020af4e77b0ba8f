//! C's meanings and Lua, under each fit, with ECC on and off, and under `debug`.

use std::sync::{Mutex, PoisonError};

use pool_c_tests::Api;
use pool_runtime::memory_pools;

macro_rules! plain_tests {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            assert_eq!(run(pool_c_tests::$name).bad_frees, 0);
        }
    )*};
}

macro_rules! sets {
    ($($name:ident: $api:ident, ($($options:tt)*);)*) => {$(
        #[memory_pools(
            odd = 12x64, small = 24x64, medium = 64x128, heap = 768KiB, max_chunks = 8, $($options)*
        )]
        mod $name {
            use super::*;

            unsafe extern "C" {
                safe static $api: Api;
            }

            /// Runs a check alone on the set, which it must leave empty. The status counts
            /// only that check's bad frees.
            fn run(check: fn(&Api)) -> pool_runtime::Status<Pools> {
                static TURN: Mutex<()> = Mutex::new(());
                let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
                // SAFETY: it is this test's turn, and no check keeps a block.
                unsafe { Pools::reset() };
                let earlier = Pools::status().bad_frees;
                check(&$api);
                Pools::trim();
                let mut status = Pools::status();
                let heap = status.heap.unwrap();
                assert_eq!(status.classes.map(|class| class.used), [0; 3]);
                assert_eq!((heap.used, heap.free_blocks), (0, 1));
                assert_eq!((status.corrected, status.uncorrectable, Pools::check()), (0, 0, Ok(())));
                assert_eq!(status.memory_bugs, 0);
                status.bad_frees -= earlier;
                status
            }

            plain_tests! {
                malloc_of_zero_is_a_block_of_its_own
                calloc_zeroes_used_memory
                sizes_that_overflow_are_refused
                realloc_keeps_the_bytes
                alignments_are_met
                bad_alignments_are_refused
                every_usable_byte_is_the_callers
            }

            #[test]
            fn blocks_suit_every_standard_type() {
                let status = run(pool_c_tests::blocks_suit_every_standard_type);
                assert!(status.class(Category::Odd).peak > 1, "the 12-byte class took part");
                assert_eq!(status.bad_frees, 0);
            }

            #[test]
            fn bad_pointers_are_refused_and_counted() {
                assert_eq!(run(pool_c_tests::bad_pointers_are_refused).bad_frees, 3);
            }

            #[test]
            fn lua_churns_and_gives_everything_back() {
                let status = run(pool_c_tests::lua_churns);
                assert!(status.heap.unwrap().peak > 700 << 10, "it filled the heap");
                assert!(status.class(Category::Medium).peak > 128, "it took a chunk");
                assert_eq!(status.bad_frees, 0);
            }
        }
    )*};
}

sets! {
    tlsf: pool_api, (c_api = "pool_");
    best: best_api, (c_api = "best_", fit = best);
    first: first_api, (c_api = "first_", fit = first);
    debug: debug_api, (c_api = "debug_", debug = true, wipe = true);
    plain_tlsf: plain_api, (c_api = "plain_", ecc = false);
    plain_best: plain_best_api, (c_api = "plain_best_", ecc = false, fit = best);
    plain_first: plain_first_api, (c_api = "plain_first_", ecc = false, fit = first);
}
