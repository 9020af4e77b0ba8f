// Asserts in generic functions: `cargo build` reports them, and `cargo check` does not.
// Each `//~` gives part of one error, which must point at the line below it.
use pool_runtime::memory_pools;

#[memory_pools(small = 8x4, large = 64x4)]
mod classes {}

#[memory_pools(small = 8x4, heap = 1KiB, wait = true)]
mod with_heap {}

const NONE: usize = 0;

#[memory_pools(private = 8x4 { reserve = 4 }, off = 16 x super::NONE, wait = true)]
mod unreachable {}

#[memory_pools(small = 8x4, ecc = false)]
mod plain {}

#[repr(align(32))]
struct Line(#[allow(dead_code)] u8);

fn main() {
    //~ 65 bytes with alignment 1 fits no class: the largest is `large`, of 64 bytes with alignment 16. Add a class that fits, or a `heap`
    let _too_large = classes::PoolBox::new([0u8; 65]);
    //~ 32 bytes with alignment 32 fits no class: the largest is `large`, of 64 bytes with alignment 16. Add a class that fits, or a `heap`
    let _too_aligned = classes::PoolBox::<Line>::new_uninit();
    //~ 68 bytes with alignment 4 fits no class: the largest is `large`, of 64 bytes with alignment 16. A `PoolArc` adds 4 bytes
    let _no_room_for_the_count = classes::PoolArc::new([0u8; 64]);
    //~ An `EccBox` needs a declared block: add a class that fits
    let _sealed_on_the_heap = with_heap::EccBox::new([0u8; 9]);
    //~ Only a class can be waited for: add one that fits
    let _waits_for_the_heap = with_heap::PoolBox::<[u8; 9]>::new_uninit_async();
    //~ every block that fits is reserved
    let _waits_for_a_reserve = unreachable::PoolBox::new_async(1u32);
    //~ every class that fits has a count of 0
    let _waits_for_no_blocks = unreachable::PoolBox::<[u8; 16]>::new_uninit_async();
    //~ to wait for a block, declare the set with `wait = true`
    let _waits_without_wait = classes::PoolBox::new_async(1u32);
    //~ to wait for a block, declare the set with `wait = true`
    let _buffer_by_size = pool_runtime::PoolBuf::<plain::Pools>::with_capacity_async(8);
    //~ to wait for a block, declare the set with `wait = true`
    let _buffer_by_name = pool_runtime::PoolBuf::<plain::Pools>::new_async_in(plain::Category::Small);
    //~ 66 bytes
    let _zeroed = classes::PoolBox::<[u8; 66]>::zeroed();
    //~ 67 bytes
    let _pinned = classes::PoolBox::pin([0u8; 67]);
    //~ `EccBox` needs error correction: remove `ecc = false`
    let _sealed_without_ecc = plain::PoolBox::new(1u32).unwrap().seal();
    //~ to list the live blocks, declare the set with `debug = true`
    let _ = classes::Pools::live();
}
