//! A set at the limits, to time its build.

use std::alloc::Layout;

#[pool_runtime::memory_pools(
    a=8x9, b=16x9, c=24x9, d=32x9, e=40x9, f=48x9, g=56x9, h=64x9, i=72x9, j=80x9, k=88x9, l=96x9,
    m=104x9, n=112x9, o=120x9, p=128x9, q=136x9, r=144x9, s=152x9, t=160x9, u=168x9, v=176x9,
    w=184x9, x=192x9, y=200x9, z=208x9, aa=216x9, ab=224x9, ac=232x9, ad=240x9, ae=248x9,
    af=256x65535, heap = 16MiB,
)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

fn main() {
    let _boxed = config::PoolBox::new([0u8; 200]);
    let _raw = config::Pools::alloc_raw(Layout::new::<[u8; 9_000]>());
    println!("{}", pool_runtime::pool_status!());
}
