use pool_runtime::memory_pools;

#[memory_pools(no_size = 0 x 4, no_blocks = 8x0, typed = [u32; 0])]
mod zeros {}

#[memory_pools(small = 8x4, small = 16x4, rx_buf = 32x4, RX_BUF = 64x4)]
mod names_twice {}

#[memory_pools(self_ = 8x4, a_l_l = 8x4)]
mod no_variant {}

#[memory_pools(small=0x64)]
mod hexadecimal {}

#[memory_pools(star = 8*64, named = MTU * DEPTH)]
mod products {}

#[memory_pools(no_count = 8x, no_size = x64, no_x = 64, glued = MTUx8, twice = 8x4x2)]
mod halves {}

#[memory_pools(a = 64KBx2, b = 64KB, c = 8x1KiB, d = 1.5KiBx2, e = 8u32 x 2)]
mod units {}

#[memory_pools(sum = MTU + 4 x 8, negative = -8x4, list = (8, 4) x 2, comma = 8 x (4,))]
mod terms {}

#[memory_pools(no_count = [u32], comma = [u32, 8], array = [u8; 64] x 4)]
mod types {}

#[memory_pools(a = 8x4 b = 16x4,, 32x4, c, d =, e: 8x4)]
mod punctuation {}

#[memory_pools]
mod nothing {}

// A set with mistakes still has its items, so these add no errors.
fn main() {
    let _ = zeros::PoolBox::new([0u8; 100]);
    let _ = zeros::EccBox::new([0u8; 100]);
    let _ = hexadecimal::Category::Small;
    let _ = (punctuation::Category::A, punctuation::Category::B, punctuation::Category::C);
    let _ = pool_runtime::pool_status!(halves);
}
