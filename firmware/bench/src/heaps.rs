//! Each heap behind the same three operations, locking included, at alignment 8.

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::UnsafeCell,
    mem::MaybeUninit,
    ptr::{NonNull, null_mut, with_exposed_provenance_mut},
};

use crate::Operation;

const ARENA_BYTES: usize = 128 << 10;

/// A heap under test. Addresses are numbers, and 0 is a failure.
#[derive(Clone, Copy)]
pub struct Contender {
    pub name: &'static str,
    /// Empties it. Over memory given at run time, it gets this many bytes.
    pub restart: fn(usize),
    /// `(size)`
    pub alloc: Operation,
    /// `(address, size)`
    pub free: Operation,
    /// `(address, size, new size)`
    pub realloc: Operation,
}

/// An allocator in a static.
pub trait Subject {
    type Heap: GlobalAlloc + 'static;

    fn get() -> &'static Self::Heap;
    fn restart(bytes: usize);
}

#[inline(always)]
fn layout(size: usize) -> Layout {
    // SAFETY: the benchmarks' sizes are small.
    unsafe { Layout::from_size_align_unchecked(size, 8) }
}

impl Contender {
    pub fn of<S: Subject>(name: &'static str) -> Self {
        Self {
            name,
            restart: S::restart,
            // SAFETY: no size is 0.
            alloc: |size, _, _| unsafe { S::get().alloc(layout(size)) }.expose_provenance(),
            free: |address, size, _| {
                // SAFETY: the benchmarks free live blocks, once.
                unsafe { S::get().dealloc(with_exposed_provenance_mut(address), layout(size)) };
                crate::anything()
            },
            realloc: |address, size, new| {
                // SAFETY: the benchmarks resize live blocks.
                unsafe { S::get().realloc(with_exposed_provenance_mut(address), layout(size), new) }
                    .expose_provenance()
            },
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

/// A contender that is a pool set.
#[macro_export]
macro_rules! declared {
    ($name:expr, $($declaration:tt)*) => {{
        #[pool_runtime::memory_pools($($declaration)*)]
        mod set {}
        struct This;
        impl $crate::heaps::Subject for This {
            type Heap = set::Pools;

            #[inline(always)]
            fn get() -> &'static set::Pools {
                &const { set::Pools::new() }
            }

            // Each run frees all that it takes. A set is never started, so its first call counts.
            fn restart(_: usize) {}
        }
        $crate::heaps::Contender::of::<This>($name)
    }};
}

/// A `&mut` allocator in a critical section.
struct Locked<T>(UnsafeCell<T>);

impl<T> Locked<T> {
    #[inline(always)]
    fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the critical section makes this the only reference.
        critical_section::with(|_| f(unsafe { &mut *self.0.get() }))
    }
}

type Rlsf = rlsf::Tlsf<'static, u16, u16, 14, 16>;
type Talc = talc::cell::TalcCell<talc::source::Manual, talc::DefaultBinning>;

// SAFETY: rlsf keeps the same contract.
unsafe impl GlobalAlloc for Locked<Rlsf> {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.with(|heap| heap.allocate(layout)).map_or(null_mut(), NonNull::as_ptr)
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.deallocate(NonNull::new_unchecked(block), layout.align()) });
    }

    #[inline(always)]
    unsafe fn realloc(&self, block: *mut u8, _: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.reallocate(NonNull::new_unchecked(block), layout(size)) })
            .map_or(null_mut(), NonNull::as_ptr)
    }
}

// SAFETY: talc keeps the same contract.
unsafe impl GlobalAlloc for Locked<Talc> {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.alloc(layout) })
    }

    #[inline(always)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.dealloc(block, layout) });
    }

    #[inline(always)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.realloc(block, layout, size) })
    }
}

pub fn rlsf() -> Contender {
    over_arena!("rlsf", Locked<Rlsf>, Locked(UnsafeCell::new(Rlsf::new())), |heap, memory| heap
        .with(|heap| heap.insert_free_block(memory)))
}

pub fn talc() -> Contender {
    over_arena!(
        "talc",
        Locked<Talc>,
        Locked(UnsafeCell::new(Talc::new(talc::source::Manual))),
        |heap, memory| {
            // SAFETY: the memory is the heap's until the next restart.
            heap.with(|heap| unsafe { heap.claim(memory.as_mut_ptr().cast(), memory.len()) })
        }
    )
}

pub fn embedded_alloc_tlsf() -> Contender {
    over_arena!(
        "embedded-alloc, TLSF",
        embedded_alloc::TlsfHeap,
        embedded_alloc::TlsfHeap::empty(),
        |heap, memory| {
            // SAFETY: the memory is the heap's until the next restart.
            unsafe { heap.init(memory.as_mut_ptr().expose_provenance(), memory.len()) }
        }
    )
}

pub fn embedded_alloc_first_fit() -> Contender {
    over_arena!(
        "embedded-alloc, first fit",
        embedded_alloc::LlffHeap,
        embedded_alloc::LlffHeap::empty(),
        |heap, memory| {
            // SAFETY: the memory is the heap's until the next restart.
            unsafe { heap.init(memory.as_mut_ptr().expose_provenance(), memory.len()) }
        }
    )
}

/// talc links `alloc`, which demands one. Nothing calls it.
#[global_allocator]
static UNUSED: embedded_alloc::LlffHeap = embedded_alloc::LlffHeap::empty();
