use pool_runtime::memory_pools;

#[memory_pools(rx = 64x4 { reserve = 5 }, typed = [u32; 1] { reserve = 2 })]
mod too_many {}

#[memory_pools(a = 8x4 { reserved = 1 }, b = 8x4 { 2 }, c = 8x4 { reserve = 1, reserve = 2 })]
mod misspelt {}

#[memory_pools(a = 8x4 { reserve = }, b = 8x4 { reserve = 1KiB }, c = 8 x { reserve = 1 } 4)]
mod values {}

#[memory_pools(rx = 64x4, reserve = 2)]
mod as_an_option {}

const DEPTH: usize = 2;

#[memory_pools(rx = 64 x super::DEPTH { reserve = super::DEPTH + 1 })]
mod constants {}

fn main() {}
