//! The heaps that ours is measured beside, each in a critical section.

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::UnsafeCell,
    ptr::{NonNull, null_mut},
};

use crate::{heaps::Contender, over_arena};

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
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size makes a valid layout.
        let layout = unsafe { Layout::from_size_align_unchecked(size, old.align()) };
        // SAFETY: the caller's promise is the same.
        self.with(|heap| unsafe { heap.reallocate(NonNull::new_unchecked(block), layout) })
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
