//! The other side of the refusals: what `Box` and `Arc` allow, and each limit itself.
#![forbid(unsafe_code)]
#![deny(warnings)]

use std::{cell::Cell, sync::MutexGuard};

use pool_runtime::memory_pools;

#[memory_pools(most = 4x65535, large = 64x1, heap = 16MiB, max_chunks = 64)]
mod config {}
use config::{EccBox, PoolArc, PoolBox};

#[memory_pools(line = 4x1, align = 64KiB, heap = if cfg!(test) { 64 } else { 32 })]
mod edges {}

fn send<T: Send>() {}
fn share<T: Sync>() {}

fn shortens<'a>(
    a: PoolBox<&'static u8>,
    b: PoolArc<&'static u8>,
) -> (PoolBox<&'a u8>, PoolArc<&'a u8>) {
    (a, b)
}

fn main() {
    assert!(pool_runtime::static_memory!(64).is_some());
    send::<(PoolBox<Cell<u8>>, PoolArc<u8>, EccBox<u8>)>();
    share::<(PoolBox<MutexGuard<'static, u8>>, PoolArc<u8>, EccBox<u8>)>();
    let (a, b) = shortens(PoolBox::new(&1).unwrap(), PoolArc::new(&2).unwrap());
    assert_eq!((**a, **b), (1, 2));
    assert_eq!(config::Category::Most.block_count(), 65_535);
    assert_eq!(edges::Category::Line.block_size(), 65_536);
}
