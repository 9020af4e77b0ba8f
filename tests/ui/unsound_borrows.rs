use std::{cell::Cell, fmt::Debug, pin::Pin};

use pool_runtime::{Waiter, unsize};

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

fn main() {}
