use pool_runtime::memory_pools;

#[memory_pools(#[cfg(all())] a = 8x4, #[cfg(not(any()))] a = 16x4, ecc = true, #[cfg(all())] ecc = false)]
mod both_on {}

#[memory_pools(#[cfg(any())] a = 8x4)]
mod nothing_left {}

#[memory_pools(#[inline] a = 8x4, #[cfg()] b = 8x4, #[cfg(unix, windows)] c = 8x4, #[cfg(all())] d = 8x4)]
mod not_a_cfg {}

#[memory_pools(a = 8x4 #[cfg(any())] b = 8x4, #[cfg(any())] c = 8x4 d = 8x4)]
mod commas {}

#[memory_pools(a = 8x4, #[cfg(any())])]
mod no_entry {}

fn main() {
    let _ = (both_on::Category::A, not_a_cfg::Category::D, commas::Category::A);
}
