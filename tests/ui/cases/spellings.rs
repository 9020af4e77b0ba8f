use pool_runtime::memory_pools;

#[memory_pools(a=8x64; b=16x4; ecc = false;)]
mod semicolons {}

#[memory_pools(a = 1 KiB x 4, b = 1 KiBx4, c = (2 MiB) x 1, d = 1 KB x 4, e = 8x1 KiB, f = 8 x 1 KiB)]
mod spaced_units {}

#[memory_pools(a = "8x64", b = "[u32; 4]", heap = "4KiB", ecc = "false", fit = "best")]
mod quotes {}

#[memory_pools(a = 8x4, no_ecc, without_spill, wait, best_fit, no_heap, disable_ecc = true)]
mod switches {}

fn main() {}
