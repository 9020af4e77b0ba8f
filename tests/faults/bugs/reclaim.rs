//! A cache that gives way.

use std::{
    alloc::{GlobalAlloc, Layout},
    cell::{Cell, RefCell},
    collections::VecDeque,
    marker::PhantomData,
};

use pool_runtime::{Event, PoolSet, Set, memory_pools};
use pool_test_support::{
    Declaration,
    shadow::{Operation, Shadow},
};

use crate::{doubles::*, support::*};

thread_local! {
    static CACHE: RefCell<VecDeque<Filled>> = const { RefCell::new(VecDeque::new()) };
    static ASKED: RefCell<Vec<Layout>> = const { RefCell::new(Vec::new()) };
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
}

/// It frees, which would deadlock inside the lock.
fn evict<S: PoolSet>(wanted: Layout) -> bool {
    assert!(!IS_RUNNING.replace(true), "it was entered again");
    ASKED.with_borrow_mut(|asked| asked.push(wanted));
    let has_evicted = CACHE.with_borrow_mut(VecDeque::pop_front).map(Filled::free::<S>).is_some();
    IS_RUNNING.set(false);
    has_evicted
}

fn failures<S: PoolSet>() -> usize {
    let status = S::status();
    let classes = status.classes.as_ref().iter().map(|class| class.failed);
    classes.chain(status.heap.map(|heap| heap.failed)).sum()
}

/// The model on a twin of the set that has no `reclaim`, so it evicts and tries again by itself.
struct Twin<D, T> {
    model: Shadow<T>,
    /// Where each cached block is in the set, oldest first.
    cached: VecDeque<usize>,
    set: PhantomData<D>,
}

impl<D: Declaration, T: Declaration> Twin<D, T> {
    /// Resets both.
    fn new(classes: &[(usize, usize)], max_chunks: usize) -> Self {
        CACHE.take();
        // SAFETY: each test has its own sets, and uses no block from before.
        let model = unsafe {
            Set::<D>::reset();
            Shadow::new(classes, false, max_chunks)
        };
        Self { model, cached: VecDeque::new(), set: PhantomData }
    }

    /// The two place their blocks alike, so this also checks where the block is.
    fn index_of(&self, address: usize) -> usize {
        self.model.index_of(address - D::STORAGE.addr().get() + T::STORAGE.addr().get())
    }

    fn free(&mut self, address: usize) {
        self.model.apply(Operation::Free { index: self.index_of(address) });
    }

    /// Allocates, or resizes the block at an address.
    fn serves(&mut self, address: Option<usize>, size: usize) -> bool {
        loop {
            let operation = match address.map(|address| self.index_of(address)) {
                Some(index) => Operation::Realloc { index, size, align: 4 },
                None => Operation::Alloc { size, align: 4 },
            };
            if self.model.apply(operation) {
                return true;
            }
            let Some(oldest) = self.cached.pop_front() else { return false };
            self.free(oldest);
        }
    }

    fn cache(&mut self, block: Filled) {
        self.cached.push_back(block.address());
        CACHE.with_borrow_mut(|cache| cache.push_back(block));
    }
}

/// Allocates, or resizes `block`. Says whether that was served.
fn request<D: Declaration>(block: &mut Option<Filled>, size: usize) -> bool {
    match block {
        // SAFETY: the block is from this set.
        Some(block) => unsafe { block.resize::<Set<D>>(layout(size, 4)) }.is_ok(),
        None => Filled::new::<Set<D>>(layout(size, 4), 0).map(|new| *block = Some(new)).is_ok(),
    }
}

fn seeded<D: Declaration, T: Declaration>(classes: &[(usize, usize)], max_chunks: usize) {
    let (mut twin, mut random) =
        (Twin::<D, T>::new(classes, max_chunks), fastrand::Rng::with_seed(1));
    let (mut held, mut refused, mut saved) = ([const { None::<Filled> }; 10], 0, 0);
    for _ in 0..2_500 {
        let (slot, size) =
            (&mut held[random.usize(..10)], 1 + (random.usize(..900) >> random.u8(..5)));
        if slot.is_some() && random.bool() {
            twin.cache(slot.take().unwrap());
            continue;
        }
        let expected = twin.serves(slot.as_ref().map(Filled::address), size);
        assert_eq!(request::<D>(slot, size), expected);
        assert_eq!(CACHE.with_borrow(VecDeque::len), twin.cached.len(), "it evicts what it must");
        let asked = ASKED.take();
        assert!(asked.iter().all(|&wanted| wanted == layout(size, 4)));
        refused += usize::from(!expected);
        saved += usize::from(expected && !asked.is_empty());
        assert_eq!(failures::<Set<D>>(), refused, "a request that was saved is no failure");
    }
    assert!(refused > 10 && saved > 100, "{refused} refused, {saved} saved");
}

/// An interrupt makes a request between any two locks of one that needs the cache's room.
fn with_interrupts<D: Declaration, T: Declaration>(classes: &[(usize, usize)], max_chunks: usize) {
    let set_up = |grows: bool| {
        let (mut twin, mut own) = (Twin::<D, T>::new(classes, max_chunks), None);
        assert!(!grows || (twin.serves(None, 100) && request::<D>(&mut own, 100)));
        while heap_of::<Set<D>>().largest_free >= 200 {
            assert!(twin.serves(None, 200));
            twin.cache(take::<Set<D>>(200));
        }
        (twin, own)
    };
    let (mut met_it_running, mut runs) = (0, 0);
    for (grows, size, other) in
        [(false, 500, 300), (true, 450, 210), (false, 250, 1_900), (true, 3_000, 64)]
    {
        let in_turn = |interrupt_first: bool| {
            let (mut twin, own) = set_up(grows);
            let mut calls = [(own.as_ref().map(Filled::address), size), (None, other)];
            calls.rotate_left(usize::from(interrupt_first));
            let mut served = calls.map(|(address, size)| twin.serves(address, size));
            served.rotate_left(usize::from(interrupt_first));
            served
        };
        let allowed = [in_turn(false), in_turn(true)];
        for locks in 1.. {
            let (_, mut own) = set_up(grows);
            let interrupt = move || {
                let (was_running, mut block) = (IS_RUNNING.get(), None);
                (request::<D>(&mut block, other), block, was_running)
            };
            let (first, second) = interrupted(locks, || request::<D>(&mut own, size), interrupt);
            let Some((second, block, was_running)) = second else { break };
            // The flag is raised one lock before the function starts, and lowered one after it ends.
            let was_shut_out = !second && CACHE.with_borrow(VecDeque::len) + ASKED.take().len() > 0;
            assert!(
                allowed.iter().any(|&[one, two]| first >= one && (second >= two || was_shut_out))
            );
            (met_it_running, runs) = (met_it_running + usize::from(was_running), runs + 1);
            free_all::<Set<D>>(CACHE.take().into_iter().chain(own).chain(block));
            Set::<D>::trim();
            assert_eq!((heap_of::<Set<D>>().used, Set::<D>::check()), (0, Ok(())));
        }
    }
    assert!(met_it_running > 4 && runs > 50);
}

macro_rules! against_the_model {
    ($name:ident, $classes:expr, $chunks:literal, $($entries:tt)*) => {
        mod $name {
            use super::*;

            #[memory_pools($($entries)*, lock = Interruptible, reclaim = evict::<Pools>)]
            mod set {
                use super::*;
            }

            #[memory_pools($($entries)*)]
            mod twin {}

            #[test]
            fn run() {
                seeded::<set::__Declared, twin::__Declared>($classes, $chunks);
                with_interrupts::<set::__Declared, twin::__Declared>($classes, $chunks);
            }
        }
    };
}

against_the_model!(a_heap, &[], 0, heap = 2KiB);
against_the_model!(a_plain_heap, &[], 0, heap = 2KiB, ecc = false, fit = best);
against_the_model!(
    everything,
    &[(16, 2), (64, 2)],
    2,
    a = 16x2,
    b = 64x2,
    heap = 2KiB,
    max_chunks = 2
);

with_set!(every_interface, (a = 16x1, reclaim = evict::<Pools>, on_event = record), {
    fn saved<R>(call: impl FnOnce() -> R) {
        CACHE.set([take::<Pools>(16)].into());
        let events = events_of(call);
        assert!(matches!(events[..], [Event::Free { .. }, Event::Alloc { .. }, ..]), "{events:?}");
        assert_eq!((ASKED.take().len(), failures::<Pools>()), (1, 0));
    }
    saved(|| PoolBox::new(1u8).unwrap());
    saved(|| PoolBox::new_in(1u8, Category::A).unwrap());
    saved(|| PoolBox::<[u8]>::from_slice(b"abc").unwrap());
    saved(|| PoolArc::new(1u8).unwrap());
    saved(|| EccBox::new(1u8).unwrap());
    saved(|| allocator_api2::boxed::Box::new_in(1u8, Pools::new()));
    // SAFETY: the layout has bytes, and each block is given back.
    unsafe {
        saved(|| Pools::new().dealloc(Pools::new().alloc(layout(4, 4)), layout(4, 4)));
        type C = pool_runtime::__private::CApi<__Declared>;
        saved(|| C::free(C::malloc(9)));
    }
});

with_set!(a_plain_class, (a = 16x1, ecc = false, reclaim = evict::<Pools>), {
    CACHE.set([take::<Pools>(16)].into());
    let _saved = PoolBox::new(1u8).unwrap();
    assert!(PoolBox::new(1u8).is_err());
    assert_eq!((ASKED.take().len(), failures::<Pools>()), (2, 1));
});

fn add_a_region(wanted: Layout) -> bool {
    assert!(it_may_add_a_region::Pools::alloc_raw(wanted).is_err(), "it is not entered again");
    assert!(wanted.size() < 5_000, "the function panics, as this test wants");
    it_may_add_a_region::Pools::add_region(memory(2 * wanted.size())).is_ok()
}

with_set!(it_may_add_a_region, (heap = 0, reclaim = add_a_region), {
    assert!(panics(|| _ = Pools::alloc_raw(layout(5_000, 4))));
    let mut block = take::<Pools>(1_000);
    // SAFETY: the block is from this set.
    unsafe { block.resize::<Pools>(layout(4_000, 4)) }.unwrap();
    assert_eq!(heap_of::<Pools>().regions, 2);
});
