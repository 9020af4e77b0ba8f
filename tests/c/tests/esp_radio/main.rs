//! `esp_radio_malloc!` on a PC. `firmware/tests/checks` adds the four functions that only firmware gets.

mod calls;

use calls::config::Pools;

pool_runtime::esp_radio_malloc!(Pools);

// One test, as a program has these symbols once, and so one set behind them.
#[test]
fn the_radio_is_served_and_libc_is_left_alone() {
    let larger_than_the_set = std::hint::black_box(vec![1u8; 100_000]);
    assert_eq!((larger_than_the_set[99_999], Pools::status().heap.unwrap().peak), (1, 0));

    calls::keeps_the_meanings_of_c(calls::INTERNAL);
    calls::free_bytes_cover_classes_chunks_and_heap();
}
