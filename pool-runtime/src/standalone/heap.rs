//! A named heap over memory given at run time.

use core::{
    alloc::Layout,
    fmt,
    marker::PhantomData,
    mem::{self, MaybeUninit},
    ptr::NonNull,
    slice, str,
};

use crate::{
    AllocError, DefaultLock, Ecc, Fault, Fit, FreeError, HeapStatus, Lock, Protection, RegionError,
    ScrubReport, StandaloneStatus, Tlsf,
    code::{
        Damaged, Journal, Owner, Pointer, Word, address_of,
        scrub::{Cursor, Scrubber, Step},
    },
    heap::{self, HeapOwner, RegionLink, Span, Totals},
    status::Faults,
};

/// A heap of its own for one kind of RAM or one subsystem. With [`Tlsf`], a call takes constant
/// time in each region that it tries.
///
/// It is also a `GlobalAlloc` and, with the feature `allocator-api2-04`, an `Allocator`.
///
/// ```
/// use core::alloc::Layout;
/// use pool_runtime::{Heap, static_memory};
///
/// static AUDIO: Heap = Heap::new("audio");
///
/// AUDIO.add_region(static_memory!(4096).unwrap()).unwrap();
/// let samples = AUDIO.alloc_raw(Layout::new::<[i16; 480]>()).unwrap();
/// assert_eq!(AUDIO.status().usage.used_blocks, 1);
/// // SAFETY: the samples are not used again.
/// unsafe { AUDIO.free_raw(samples) }.unwrap();
/// ```
pub struct Heap<F: Fit = Tlsf, P: Protection = Ecc, L: Lock = DefaultLock> {
    state: State<P>,
    /// A `&'static str` in parts, so that a flipped bit cannot send a reader astray.
    name: Pointer<Ecc, u8>,
    name_len: Word<P>,
    /// Invariant, so that no coercion can put the heap under a second lock.
    options: PhantomData<fn(L) -> (F, L)>,
}

struct State<P: Protection> {
    journal: Journal<P>,
    first_added: RegionLink<P>,
    totals: Totals<P>,
    cursor: Cursor<P>,
}

// SAFETY: every field is touched only under the lock.
unsafe impl<F: Fit, P: Protection, L: Lock> Sync for Heap<F, P, L> {}
// SAFETY: the regions are `'static`, and belong to no thread.
unsafe impl<F: Fit, P: Protection, L: Lock> Send for Heap<F, P, L> {}

impl<F: Fit, P: Protection, L: Lock> Owner for &Heap<F, P, L> {
    type Protection = P;

    #[inline(always)]
    fn locked<R>(self, f: impl FnOnce(&Journal<P>) -> R) -> R {
        L::__with_address(address_of(self), || f(&self.state.journal))
    }
}

impl<F: Fit, P: Protection, L: Lock> HeapOwner for &Heap<F, P, L> {
    type Fit = F;
    const LINE_BYTES: usize = 1;

    #[inline(always)]
    fn totals(&self) -> &Totals<P> {
        &self.state.totals
    }

    #[inline(always)]
    fn first_added(&self) -> &RegionLink<P> {
        &self.state.first_added
    }

    #[inline(always)]
    fn arena(&self) -> Option<Span<P>> {
        None
    }
}

impl<F: Fit, P: Protection, L: Lock> Heap<F, P, L> {
    /// A heap with no memory yet. The name heads its status.
    pub const fn new(name: &'static str) -> Self {
        let name_len = if name.len() <= Word::<P>::MAX as usize { name.len() as u32 } else { 0 };
        Self {
            // SAFETY: the fields are cells of integers and raw pointers.
            state: unsafe { mem::zeroed() },
            name: Pointer::new(name.as_ptr().cast_mut()),
            name_len: Word::new(name_len),
            options: PhantomData,
        }
    }

    /// The name, or nothing once damage past repair has taken it.
    fn read_name(&self, journal: &Journal<P>) -> &'static str {
        let len = self.name_len.read_or_restart(journal) as usize;
        let start = self.name.read(journal).inspect_err(|Damaged| self.name.set(None));
        let Ok(Some(start)) = start else { return "" };
        // SAFETY: these are the parts of the `&'static str` given to `new`, or its start and 0.
        unsafe { str::from_utf8_unchecked(slice::from_raw_parts(start.as_ptr(), len)) }
    }

    /// As [`Set::add_region`](crate::Set::add_region).
    ///
    /// # Errors
    ///
    /// Hands back memory that is too small, too large, or already part of this heap.
    pub fn add_region(&self, memory: &'static mut [MaybeUninit<u8>]) -> Result<(), RegionError> {
        heap::add_region(self, memory)
    }

    /// Takes a block, whose bytes are undefined.
    ///
    /// # Errors
    ///
    /// If no hole is large enough now, or ever could be.
    pub fn alloc_raw(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        heap::allocate(self, layout.size(), layout.align()).ok_or_else(|| {
            if !heap::could_serve(self, layout.size(), layout.align()) {
                return AllocError::TooLarge;
            }
            heap::count_failure(self);
            AllocError::Exhausted { class: None }
        })
    }

    /// Gives a block back.
    ///
    /// # Errors
    ///
    /// Refuses a foreign pointer, one that starts no block, and a block that is already free.
    ///
    /// # Safety
    ///
    /// As for [`Set::free_raw`](crate::Set::free_raw).
    pub unsafe fn free_raw(&self, block: NonNull<u8>) -> Result<(), FreeError> {
        let address = block.addr().get();
        // SAFETY: the caller gives the block up.
        unsafe { heap::free(self, address) }
            .map(drop)
            .map_err(|error| self.refuse_free(error, address))
    }

    /// Resizes a block, in place when it can, and keeps the bytes that both sizes have.
    ///
    /// # Errors
    ///
    /// As `alloc_raw` and `free_raw`. The old block then stands.
    ///
    /// # Safety
    ///
    /// As for [`Set::realloc_raw`](crate::Set::realloc_raw).
    pub unsafe fn realloc_raw(
        &self,
        block: NonNull<u8>,
        layout: Layout,
    ) -> Result<NonNull<u8>, AllocError> {
        let address = block.addr().get();
        // SAFETY: the caller gives up the bytes past the new size.
        let old = unsafe { heap::resize(self, address, layout.size(), layout.align()) }
            .map_err(|error| AllocError::BadPointer(self.refuse_free(error, address)))?;
        if old.suits {
            return Ok(old.block);
        }
        let new = self.alloc_raw(layout)?;
        // SAFETY: both blocks are live, and the caller gives the old one up. A refusal is counted.
        unsafe {
            old.copy_to(new, layout.size());
            let _ = self.free_raw(block);
        }
        Ok(new)
    }

    /// A snapshot of the figures.
    pub fn status(&self) -> StandaloneStatus<HeapStatus> {
        let (name, usage) = (self.locked(|journal| self.read_name(journal)), heap::status(self));
        StandaloneStatus::new(name, usage, self.locked(Faults::of))
    }

    /// As [`Set::check`](crate::Set::check).
    ///
    /// # Errors
    ///
    /// Names the first damage past repair.
    pub fn check(&self) -> Result<(), Fault> {
        self.locked(|journal| journal.inspect(|journal| heap::check(self, journal)))
    }

    /// As [`Set::scrub`](crate::Set::scrub).
    pub fn scrub(&self, budget_bytes: usize) -> ScrubReport {
        Scrubber::run(self, &self.state.cursor, budget_bytes, |scrubber| {
            scrubber.part(&|_, journal| {
                self.read_name(journal);
                Step::last(size_of_val(&self.name))
            });
            heap::scrub(self, scrubber);
        })
    }
}

impl<F: Fit, P: Protection, L: Lock> fmt::Debug for Heap<F, P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Heap").field(&self.status()).finish()
    }
}
