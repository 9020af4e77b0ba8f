//! `diagnostics = true` and `ExternLock`, as C sees them.

use std::ffi::{CStr, CString, c_char, c_void};

use pool_c_tests as _;
use pool_runtime::memory_pools;

#[memory_pools(
    medium = 64x4, small = 16x2, heap = 8KiB, max_chunks = 1, c_api = "mixed_" { diagnostics = true }
)]
mod mixed {}

#[memory_pools(heap = 4KiB, c_api = "damaged_" { diagnostics = true, })]
mod damaged {}

#[memory_pools(a = 8x4, debug = true, c_api = "debug_" { diagnostics = true })]
mod debug {}

#[memory_pools(a = 8x4, lock = pool_runtime::ExternLock, c_api = "locked_" { diagnostics = true })]
mod locked {}

// Without diagnostics these names are free, or this would not build.
#[memory_pools(a = 8x4, c_api = "own_" { diagnostics = false })]
mod off {}
#[memory_pools(a = 8x4, c_api = "released_")]
mod released {}
#[unsafe(no_mangle)]
extern "C" fn own_status() {}
#[unsafe(no_mangle)]
extern "C" fn released_status() {}

unsafe extern "C" {
    safe fn figures_cover_classes_chunks_and_the_heap() -> *const c_char;
    safe fn structs_of_other_releases_are_served() -> *const c_char;
    fn text_is_cut_as_by_snprintf(whole: *const c_char) -> *const c_char;
    safe fn scrub_repairs_and_check_names_damage() -> *const c_char;
    safe fn check_names_memory_bugs() -> *const c_char;
    safe fn each_call_takes_the_extern_lock() -> *const c_char;
}

#[track_caller]
fn passes(failure: *const c_char) {
    // SAFETY: a check returns null or a string literal.
    assert!(failure.is_null(), "{:?}", unsafe { CStr::from_ptr(failure) });
}

#[test]
fn the_status_is_a_struct_and_a_text() {
    passes(figures_cover_classes_chunks_and_the_heap());
    passes(structs_of_other_releases_are_served());
    let table = CString::new(mixed::Pools::status().to_string()).unwrap();
    // SAFETY: it ends in a zero.
    passes(unsafe { text_is_cut_as_by_snprintf(table.as_ptr()) });
}

#[test]
fn damage_is_repaired_or_named() {
    passes(scrub_repairs_and_check_names_damage());
}

#[test]
fn memory_bugs_are_named_and_counted() {
    passes(check_names_memory_bugs());
}

#[test]
fn only_what_malloc_can_get_is_free() {
    use pool_runtime::__private::{CApi, Diagnostics, EspApi};
    #[memory_pools(private = 1024x4 { reserve = 4 }, some = 32x4 { reserve = 1 }, odd = 2052x2)]
    mod classes {}
    let mut figures = [0usize; 6];
    // SAFETY: the array has that many bytes.
    unsafe {
        Diagnostics::<classes::__Declared>::status(
            figures.as_mut_ptr().cast(),
            6 * size_of::<usize>(),
        )
    };
    assert_eq!(
        figures[2..],
        [96, 96, 32, 32],
        "free, the fewest ever, the largest and the smallest"
    );
    assert_eq!(EspApi::<classes::Pools>::free_bytes(), 96 + 2 * 2052);

    #[memory_pools(private = 1024x4 { reserve = 4 }, heap = 1KiB, ecc = false)]
    mod heap {}
    for _ in 0..8 {
        // SAFETY: as above.
        unsafe {
            Diagnostics::<heap::__Declared>::status(
                figures.as_mut_ptr().cast(),
                6 * size_of::<usize>(),
            )
        };
        let largest = CApi::<heap::__Declared>::malloc(figures[4]);
        assert!(!largest.is_null() && figures[4] > 700);
        // SAFETY: the block is live, and is given up.
        unsafe { CApi::<heap::__Declared>::free(largest) };
        heap::Pools::alloc_raw(std::alloc::Layout::new::<[u8; 20]>()).unwrap();
    }
}

#[test]
fn the_lock_is_two_c_functions() {
    passes(each_call_takes_the_extern_lock());
}

/// Frees every other block, in an order that makes new holes both smaller and larger than the rest.
macro_rules! smallest_hole_tests {
    ($($name:ident: $prefix:literal, $slack:literal, ($($options:tt)*);)*) => {$(
        #[test]
        fn $name() {
            #[memory_pools(heap = 64KiB, c_api = $prefix { diagnostics = true }, $($options)*)]
            mod set {}
            unsafe extern "C" {
                #[link_name = concat!($prefix, "malloc")]
                safe fn malloc(size: usize) -> *mut c_void;
                #[link_name = concat!($prefix, "free")]
                fn free(block: *mut c_void);
                #[link_name = concat!($prefix, "malloc_usable_size")]
                fn usable_size(block: *mut c_void) -> usize;
                #[link_name = concat!($prefix, "status")]
                safe fn status(out: &mut [usize; 6], size: usize) -> usize;
            }
            // Without ECC the linker decides whether the first block is aligned for `malloc`.
            if set::Pools::regions().any(|region| region.start % 16 == 4) {
                set::Pools::alloc_raw(std::alloc::Layout::new::<[u8; 20]>()).unwrap();
            }
            // With their headers these keep the next block aligned, and so leave no gaps.
            let sizes = [9_004, 2_044, 5_004, 1_996, 700, 3_004, 92, 300, 28, 60, 12, 44];
            let pairs = sizes.map(|size| (malloc(size), malloc(12)));
            let (mut figures, mut smallest) = ([0; 6], usize::MAX);
            for (block, _neighbour) in pairs {
                // SAFETY: it is live, and is freed once.
                unsafe {
                    smallest = smallest.min(usable_size(block));
                    free(block);
                }
                status(&mut figures, size_of::<[usize; 6]>());
                let allowed = smallest..=smallest + smallest * $slack / 8;
                assert!(allowed.contains(&figures[5]), "{} for {smallest}", figures[5]);
            }
        }
    )*};
}

smallest_hole_tests! {
    tlsf_finds_the_smallest_hole_within_an_eighth: "tlsf_", 1, ();
    best_fit_finds_the_smallest_hole: "best_", 0, (fit = best);
    first_fit_finds_the_smallest_hole: "first_", 0, (fit = first);
    plain_tlsf_finds_the_smallest_hole: "plain_", 1, (ecc = false);
    plain_best_fit_finds_the_smallest_hole: "plain_best_", 0, (ecc = false, fit = best);
}
