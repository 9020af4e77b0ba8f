use pool_runtime::memory_pools;

#[memory_pools(
    c1 = 4x1, c2 = 4x1, c3 = 4x1, c4 = 4x1, c5 = 4x1, c6 = 4x1, c7 = 4x1, c8 = 4x1,
    c9 = 4x1, c10 = 4x1, c11 = 4x1, c12 = 4x1, c13 = 4x1, c14 = 4x1, c15 = 4x1, c16 = 4x1,
    c17 = 4x1, c18 = 4x1, c19 = 4x1, c20 = 4x1, c21 = 4x1, c22 = 4x1, c23 = 4x1, c24 = 4x1,
    c25 = 4x1, c26 = 4x1, c27 = 4x1, c28 = 4x1, c29 = 4x1, c30 = 4x1, c31 = 4x1, c32 = 4x1,
    c33 = 4x1,
)]
mod classes {}

#[memory_pools(blocks = 4x65536, bytes = 1MiBx257, digits = 8x99999999999999999999999)]
mod one_class {}

#[memory_pools(heap = 65MiB, align = 24, max_chunks = 65)]
mod with_ecc {}

#[memory_pools(heap = 1025MiB, ecc = false, align = 128KiB)]
mod without_ecc {}

#[memory_pools(heap = 31)]
mod tiny_heap {}

// The macro cannot evaluate these, so the runtime's `const fn`s refuse them.
#[memory_pools(
    no_size = NONE x 4,
    blocks = 4 x (1 << 16),
    bytes = (1 << 20) x 257,
    empty_type = [(); 4],
    heap = 65 << 20,
    align = 3 * 8,
    max_chunks = 64 + 1,
)]
mod constants {
    const NONE: usize = 0;
}

#[memory_pools(heap = (1 << 30) + 1, ecc = false)]
mod constant_without_ecc {}

#[memory_pools(heap = 32 - 1)]
mod constant_tiny_heap {}

#[memory_pools(padded = 4x65535, align = 8KiB)]
mod after_rounding {}

#[memory_pools(a = 1MiBx256, b = 1MiBx256, c = 1MiBx1, heap = 1GiB, ecc = false)]
mod whole_set {}

fn main() {}
