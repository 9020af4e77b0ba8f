use std::{cell::Cell, fmt::Debug, pin::Pin};

use pool_runtime::{DefaultLock, Ecc, Heap, Lock, Pool, Tlsf, Waiter, unsize};

#[pool_runtime::memory_pools(small = 32x4, wait = true)]
mod config {}
use config::{PoolArc, PoolBox, Pools};

fn outlives_its_box(boxed: PoolBox<u8>) -> u8 {
    let inside = &*boxed;
    drop(boxed);
    *inside
}

fn lengthens<'a>(boxed: PoolBox<&'a u8>) -> PoolBox<&'static u8> {
    boxed
}

fn shortens_a_cell<'a>(arc: PoolArc<Cell<&'static u8>>) -> PoolArc<Cell<&'a u8>> {
    arc
}

fn changes_a_waiter<'a>(waiter: Waiter<&'static u8, Pools>) -> Waiter<&'a u8, Pools> {
    waiter
}

fn leaks_for_ever<'a>(boxed: PoolBox<&'a u8>) -> &'static dyn Debug {
    PoolBox::leak(boxed)
}

fn hides_a_borrow<'a>(boxed: PoolBox<&'a u8>) -> PoolBox<dyn Debug> {
    unsize!(boxed => dyn Debug)
}

fn hides_unsafe_code(raw: *mut u8) -> PoolBox<dyn Debug> {
    unsize!(PoolBox::from_raw(raw) => dyn Debug)
}

struct Reads<'a>(&'a u8);

impl Drop for Reads<'_> {
    fn drop(&mut self) {}
}

fn drops_after_the_borrow() {
    let (_boxed, _shared);
    let (first, second) = (1, 2);
    _boxed = PoolBox::new(Reads(&first)).unwrap();
    _shared = PoolArc::new(Reads(&second)).unwrap();
}

fn writes_to_a_shared_value(arc: &mut PoolArc<u8>) {
    **arc = 1;
}

fn moves_a_pinned_value<T>(a: &mut Pin<PoolBox<T>>, b: &mut T) {
    std::mem::swap(&mut **a, b);
}

struct Tagged<T>(T);

unsafe impl<T: 'static> Lock for Tagged<T> {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        DefaultLock::with(f)
    }
}

/// One is a subtype of the other, yet they could be two locks that do not exclude each other.
type General = Tagged<for<'a> fn(&'a u8)>;
type Special = Tagged<fn(&'static u8)>;

fn swaps_a_pools_lock(pool: &Pool<Ecc, General>) -> &Pool<Ecc, Special> {
    pool
}

fn swaps_a_heaps_lock(heap: &Heap<Tlsf, Ecc, General>) -> &Heap<Tlsf, Ecc, Special> {
    heap
}

fn main() {}
