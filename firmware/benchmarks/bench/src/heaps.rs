//! Each heap behind the same three operations, called as a `#[global_allocator]` is.

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::UnsafeCell,
    hint::black_box,
    marker::PhantomData,
    mem::MaybeUninit,
    ptr::with_exposed_provenance_mut,
};

use crate::{Counts, sites, sites::Sites};

pub const ARENA_BYTES: usize = 128 << 10;
/// Of every request. The heaps learn it only at run time.
pub const ALIGN: usize = 8;

/// A heap under test. Addresses are numbers, and 0 is a failure.
#[derive(Clone, Copy)]
pub struct Contender {
    pub name: &'static str,
    /// Empties it. Over memory given at run time, it gets this many bytes.
    pub restart: fn(usize),
    /// `(size, align)`
    pub alloc: Sites,
    /// `(address, size, align)`
    pub free: Sites,
    /// `(address, size, align, new size)`
    pub realloc: Sites,
}

impl Contender {
    /// The mean of an alloc and that of a free, added, over random calls of one size with up to 32 live.
    pub fn churn(self, size: usize, turns: usize) -> f32 {
        let (mut random, mut live) = (fastrand::Rng::with_seed(1), [0; 32]);
        let (mut allocs, mut frees) = (Counts::default(), Counts::default());
        for turn in 0..turns {
            let slot = &mut live[random.usize(..32)];
            if *slot == 0 {
                *slot = allocs.call(self.alloc.at(turn), [size, ALIGN, 0, 0]);
                assert_ne!(*slot, 0);
            } else {
                frees.call(self.free.at(turn), [core::mem::take(slot), size, ALIGN, 0]);
            }
        }
        for address in live.into_iter().filter(|&address| address != 0) {
            self.free.at(0)(address, size, ALIGN, 0);
        }
        allocs.mean() + frees.mean()
    }
}

/// An allocator in a static.
pub trait Subject {
    type Heap: GlobalAlloc + 'static;

    fn get() -> &'static Self::Heap;
    fn restart(bytes: usize);
}

/// The four functions that `#[global_allocator]` would write, as a program can have only one of
/// those. They have no inlining hint there either. Each has its `GlobalAlloc` method's contract.
struct EntryPoints<S>(PhantomData<S>);

impl<S: Subject> EntryPoints<S> {
    unsafe fn alloc(size: usize, align: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        unsafe { S::get().alloc(Layout::from_size_align_unchecked(size, align)) }
    }

    unsafe fn alloc_zeroed(size: usize, align: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        unsafe { S::get().alloc_zeroed(Layout::from_size_align_unchecked(size, align)) }
    }

    unsafe fn dealloc(block: *mut u8, size: usize, align: usize) {
        // SAFETY: the caller's promise is the same.
        unsafe { S::get().dealloc(block, Layout::from_size_align_unchecked(size, align)) }
    }

    unsafe fn realloc(block: *mut u8, size: usize, align: usize, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        unsafe { S::get().realloc(block, Layout::from_size_align_unchecked(size, align), new_size) }
    }
}

impl Contender {
    pub fn of<S: Subject>(name: &'static str) -> Self {
        // It is not counted, but it is one more caller of `alloc` in most firmware.
        black_box(EntryPoints::<S>::alloc_zeroed as unsafe fn(usize, usize) -> *mut u8);
        Self {
            name,
            restart: S::restart,
            alloc: sites!(|size, align, _, _| {
                // SAFETY: the benchmarks' layouts are valid, and no size is 0.
                unsafe { EntryPoints::<S>::alloc(size, align) }.expose_provenance()
            }),
            free: sites!(|address, size, align, _| {
                let block = with_exposed_provenance_mut(address);
                // SAFETY: the benchmarks free live blocks, once.
                unsafe { EntryPoints::<S>::dealloc(block, size, align) };
                crate::anything()
            }),
            realloc: sites!(|address, size, align, new_size| {
                let block = with_exposed_provenance_mut(address);
                // SAFETY: the benchmarks resize live blocks.
                unsafe { EntryPoints::<S>::realloc(block, size, align, new_size) }
                    .expose_provenance()
            }),
        }
    }
}

/// The one arena, for whichever heap was restarted last.
pub fn arena(bytes: usize) -> &'static mut [MaybeUninit<u8>] {
    #[repr(align(16))]
    struct Arena([MaybeUninit<u8>; ARENA_BYTES]);
    static mut ARENA: Arena = Arena([MaybeUninit::uninit(); ARENA_BYTES]);
    // SAFETY: the benchmarks use one heap at a time, and restart it first.
    unsafe { core::slice::from_raw_parts_mut((&raw mut ARENA.0).cast(), bytes.min(ARENA_BYTES)) }
}

/// A static that `restart` fills.
pub struct Slot<T>(UnsafeCell<MaybeUninit<T>>);

// SAFETY: the benchmarks have one thread and no interrupts.
unsafe impl<T> Sync for Slot<T> {}

impl<T> Slot<T> {
    pub const fn empty() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    pub fn put(&self, value: T) -> &T {
        // SAFETY: no earlier reference is used again.
        unsafe { (*self.0.get()).write(value) }
    }

    #[inline(always)]
    pub fn get(&self) -> &T {
        // SAFETY: `restart` comes first.
        unsafe { (*self.0.get()).assume_init_ref() }
    }
}

/// A contender over memory given at run time.
#[macro_export]
macro_rules! over_arena {
    ($name:literal, $type:ty, $new:expr, |$heap:ident, $memory:ident| $claim:expr) => {{
        static HEAP: $crate::heaps::Slot<$type> = $crate::heaps::Slot::empty();
        struct This;
        impl $crate::heaps::Subject for This {
            type Heap = $type;

            #[inline(always)]
            fn get() -> &'static $type {
                HEAP.get()
            }

            fn restart(bytes: usize) {
                let ($heap, $memory) = (HEAP.put($new), $crate::heaps::arena(bytes));
                $claim;
            }
        }
        $crate::heaps::Contender::of::<This>($name)
    }};
}

/// A contender that is a standalone `Heap`.
#[macro_export]
macro_rules! standalone {
    ($name:literal, $fit:ty, $protection:ty) => {
        $crate::over_arena!(
            $name,
            pool_runtime::Heap<$fit, $protection>,
            pool_runtime::Heap::new($name),
            |heap, memory| heap.add_region(memory).unwrap()
        )
    };
}

/// A contender that is a pool set. Each run frees all that it takes, so a set needs no emptying.
/// It is never started either, so its first call counts.
#[macro_export]
macro_rules! declared {
    ($name:expr, $($declaration:tt)*) => {{
        #[pool_runtime::memory_pools($($declaration)*)]
        mod set {}
        $crate::of_set!($name, set::Pools, ())
    }};
}

/// A contender that is a set whose only memory is one added region. A set keeps its regions, so
/// all its runs must end before the next heap takes the arena.
#[macro_export]
macro_rules! added_region {
    ($name:expr, $($option:tt)*) => {{
        #[pool_runtime::memory_pools(heap = 0, $($option)*)]
        mod set {}
        $crate::of_set!($name, set::Pools, {
            use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
            static ADDED: AtomicBool = AtomicBool::new(false);
            if !ADDED.load(Relaxed) {
                ADDED.store(true, Relaxed);
                set::Pools::add_region($crate::heaps::arena($crate::heaps::ARENA_BYTES)).unwrap();
            }
        })
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! of_set {
    ($name:expr, $set:ty, $before_each_run:expr) => {{
        struct This;
        impl $crate::heaps::Subject for This {
            type Heap = $set;

            #[inline(always)]
            fn get() -> &'static $set {
                &const { <$set>::new() }
            }

            fn restart(_: usize) {
                $before_each_run
            }
        }
        $crate::heaps::Contender::of::<This>($name)
    }};
}
