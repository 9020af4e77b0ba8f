use std::{cell::Cell, fmt::Display, num::NonZeroU32, rc::Rc, sync::MutexGuard};

use pool_runtime::unsize;

#[pool_runtime::memory_pools(small = 32x4)]
mod config {}
use config::{EccBox, PoolArc, PoolBox};

fn send<T: Send>() {}
fn share<T: Sync>() {}

fn threads() {
    send::<PoolBox<Rc<u8>>>();
    send::<&PoolBox<Cell<u8>>>();
    // An arc needs both bounds for either.
    send::<PoolArc<Cell<u16>>>();
    share::<PoolArc<Cell<u32>>>();
    send::<PoolArc<MutexGuard<'static, u8>>>();
    share::<PoolArc<MutexGuard<'static, u16>>>();
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Padded(u8, u32);

fn bytes() {
    let _ = PoolBox::<NonZeroU32>::zeroed();
    let _ = PoolBox::<[&u8]>::zeroed_slice(2);
    let _ = EccBox::new(Padded(1, 2));
    let _ = EccBox::new(Cell::new(1u32));
}

fn casts(byte: PoolBox<u8>, bytes: PoolBox<[u8; 4]>, text: PoolBox<String>, unit: PoolBox<()>) {
    let _ = unsize!(byte => u64);
    let _ = unsize!(bytes => [u32]);
    let _ = unsize!(text => str);
    let _ = unsize!(unit => dyn Display);
}

fn main() {}
