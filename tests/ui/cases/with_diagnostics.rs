use pool_runtime::memory_pools;

#[memory_pools(a = 8x4, c_api = "a_" { diagnostic = true })]
mod misspelt {}

#[memory_pools(a = 8x4, c_api = "b_" { diagnostics })]
mod no_value {}

#[memory_pools(a = 8x4, c_api = "c_" { diagnostics = 1 })]
mod no_flag {}

#[memory_pools(a = 8x4, c_api = "d_" { diagnostics = true, diagnostics = false })]
mod twice {}

#[memory_pools(a = 8x4, c_api = "" { diagnostics = true })]
mod no_prefix {}

#[memory_pools(a = 8x4, c_api = "e_" { #[cfg(any())] diagnostics = true })]
mod condition {}

fn main() {}
