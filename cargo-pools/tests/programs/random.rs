//! Seeded programs that make every kind of request. `tool/programs.rs` builds them into a crate of their own.

use std::{
    alloc::Layout,
    any::Any,
    ffi::c_void,
    pin::pin,
    ptr::NonNull,
    task::{Context, Poll, Waker},
};

use pool_runtime::{EccBox, PoolBox, PoolBuf, PoolSet};

pub struct CFunctions {
    pub malloc: unsafe extern "C" fn(usize) -> *mut c_void,
    pub realloc: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void,
    pub free: unsafe extern "C" fn(*mut c_void),
}

enum Held {
    Handle(#[allow(dead_code, reason = "it is only dropped")] Box<dyn Any>),
    Raw(NonNull<u8>, usize),
    C(*mut c_void),
}

fn handle<E>(outcome: Result<impl Any, E>) -> Option<Held> {
    Some(Held::Handle(Box::new(outcome.ok()?)))
}

/// Having to wait counts as a refusal, as nothing else would free a block.
fn at_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => Some(value),
        Poll::Pending => None,
    }
}

/// Returns the step at which a request was first refused. The set has a class of 96 bytes that is `named`.
pub fn run<S: PoolSet + 'static>(seed: u64, named: S::Category, c: CFunctions) -> Option<usize> {
    let mut random = fastrand::Rng::with_seed(seed);
    // Sizes lie close together, so that a word decides which class fits.
    let bases = [(); 3].map(|()| 1 + (random.usize(8..1_500) >> random.u8(..6)));
    let kinds = Vec::from_iter((0..10).filter(|&kind| kind == seed % 10 || random.bool()));
    let mut slots = Vec::from_iter((0..60).map(|_| None));
    (0..600).find(|&step| {
        let size = bases[random.usize(..3)] + random.usize(..10);
        let size = if random.u8(..30) == 0 { random.usize(1..1_590) } else { size };
        let (slot, resizes) = (&mut slots[random.usize(..60)], random.bool());
        let layout = |align| Layout::from_size_align(size, align).unwrap();
        let from_c = |block: *mut c_void| (!block.is_null()).then_some(Held::C(block));
        // A waiter comes first, so that every plan keeps `wait`.
        let kind = if step == 0 { 5 } else { kinds[random.usize(..kinds.len())] };
        // SAFETY: each raw block is live, and is given up.
        let new = unsafe {
            match (slot.take(), kind) {
                (Some(Held::Raw(block, align)), _) if resizes => S::realloc_raw(block, layout(align)).ok().map(|it| Held::Raw(it, align)),
                (Some(Held::C(block)), _) if resizes => from_c((c.realloc)(block, size)),
                (Some(held), _) => {
                    match held {
                        Held::Raw(block, _) => S::free_raw(block).unwrap(),
                        Held::C(block) => (c.free)(block),
                        Held::Handle(_) => {}
                    }
                    return false;
                }
                (None, 0) => handle(PoolBox::<[u8], S>::zeroed_slice(size)),
                (None, 1 | 2) => handle(PoolBuf::<S>::with_capacity(size)),
                (None, 3) => handle(EccBox::<[u8], S>::from_slice(&vec![0; size])),
                (None, 4) => PoolBox::<[u8], S>::zeroed_slice(size).ok().and_then(|it| handle(it.seal())),
                (None, 5) => at_once(PoolBuf::<S>::with_capacity_async(size)).and_then(handle),
                (None, 6) if resizes => handle(PoolBuf::<S>::new_in(named)),
                (None, 6) => at_once(PoolBox::<_, S>::new_async_in([0u8; 20], named)).and_then(handle),
                (None, 7 | 8) => {
                    let align = 1 << random.u8(..if seed % 4 == 0 { 7 } else { 5 });
                    S::alloc_raw(layout(align)).ok().map(|it| Held::Raw(it, align))
                }
                (None, _) => from_c((c.malloc)(size)),
            }
        };
        *slot = new;
        slot.is_none()
    })
}
