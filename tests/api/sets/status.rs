//! The table, and the examples' published output.

use crate::support::*;

with_set!(
    the_table_shows_everything,
    (small = 8x4, rx_frames = 1536x2, heap = 4KiB, max_chunks = 1),
    {
        free_all::<Pools>([1536, 1536].map(take::<Pools>));
        let _held = [8, 8, 8, 8, 8, 1536, 2_000].map(take::<Pools>);
        assert!(Pools::alloc_raw(layout(3_000, 8)).is_err());
        // SAFETY: it is foreign.
        assert!(unsafe { Pools::free_raw(std::ptr::NonNull::dangling()) }.is_err());
        assert_eq!(format!("{}\n", Pools::status()), include_str!("status.txt"));
        assert!(format!("{:?}", Pools::status()).contains("name: \"rx_frames\", block_size: 1536"));
    }
);

with_and_without_ecc!(a_counter_at_its_end_stays_there, (a = 8x1), {
    let control = pool_runtime::fault_injection::control::<Pools>();
    let (max, one) = if ECC { ((1 << 22) - 1, 0x8A5E_B925) } else { (u32::MAX, 1u32) };
    let _held = take::<Pools>(8);
    (0..7).for_each(|_| assert!(PoolBox::new(0u8).is_err()));
    // SAFETY: no call on the set is running. Only the count of failures is 7.
    let words = unsafe {
        std::slice::from_raw_parts_mut(control.cast::<u32>().as_ptr(), control.len() / 4)
    };
    *words.iter_mut().find(|word| **word == one.wrapping_mul(7)).unwrap() =
        one.wrapping_mul(max - 1);
    (0..3).for_each(|_| assert!(PoolBox::new(0u8).is_err()));
    assert_eq!(Pools::status().classes[0].failed, max as usize);
    assert!(Pools::status().to_string().lines().all(|line| line.len() <= 80));
});

#[test]
fn the_satellite_flies_as_published() {
    assert_eq!(
        pool_examples::satellite::fly().to_string(),
        include_str!("../../../examples/satellite.txt")
    );
}
