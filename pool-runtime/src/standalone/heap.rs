//! A named heap over memory given at run time.

use core::{
    alloc::Layout,
    fmt,
    marker::PhantomData,
    mem::{self, MaybeUninit},
    num::NonZero,
    ptr::NonNull,
};

use super::name::Name;
use crate::{
    AllocError, DefaultLock, Ecc, Fault, Fit, FreeError, HeapStatus, Lock, Protection, RegionError,
    RegionStatus, ScrubReport, StandaloneStatus, Tlsf,
    ecc::{FaultLog, Word},
    heap::{HeapRef, Miss, RegionLink, Resized, Resume, Shortage, Totals},
    owner::{Locked, Owner, check_in_steps, lock},
    platform::copy::move_bytes_down,
    report::status::Faults,
    scrub::{Cursor, Scrubbed, Scrubber, Step},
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
    state: HeapState<P>,
    name: Name<P>,
    /// Invariant, so that no coercion can put the heap under a second lock.
    options: PhantomData<fn(L) -> (F, L)>,
}

struct HeapState<P: Protection> {
    log: FaultLog<P>,
    first_added: RegionLink<P>,
    totals: Totals<P>,
    too_large: Word<P>,
    cursor: Cursor<P>,
}

// SAFETY: every field is touched only under the lock.
unsafe impl<F: Fit, P: Protection, L: Lock> Sync for Heap<F, P, L> {}
// SAFETY: the regions are `'static`, and belong to no thread.
unsafe impl<F: Fit, P: Protection, L: Lock> Send for Heap<F, P, L> {}

// SAFETY: the log is the heap's own.
unsafe impl<F: Fit, P: Protection, L: Lock> Owner for &Heap<F, P, L> {
    type Protection = P;
    type Lock = L;

    #[inline(always)]
    fn log(self) -> NonNull<FaultLog<P>> {
        NonNull::from(&self.state.log)
    }
}

impl<F: Fit, P: Protection, L: Lock> Scrubbed for &Heap<F, P, L> {
    fn cursor<'l>(locked: Locked<'l, Self>) -> &'l Cursor<P>
    where
        Self: 'l,
    {
        &locked.owner().state.cursor
    }
}

impl<F: Fit, P: Protection, L: Lock> Heap<F, P, L> {
    /// A heap with no memory yet. The name heads its status.
    pub const fn new(name: &'static str) -> Self {
        // SAFETY: the fields are cells of integers and raw pointers.
        Self { state: unsafe { mem::zeroed() }, name: Name::new(name), options: PhantomData }
    }

    #[inline]
    fn with_core<R>(&self, f: impl FnOnce(HeapRef<'_, F, P, L>) -> R) -> R {
        let HeapState { log, first_added, totals, .. } = &self.state;
        let head = HeapRef::<F, P, L>::head(log.into(), totals.into(), first_added.into(), None);
        // SAFETY: these are the heap's own, and began as zeros.
        f(unsafe { HeapRef::new(&head) })
    }

    /// As [`Set::add_region`](crate::Set::add_region).
    ///
    /// # Errors
    ///
    /// Hands back memory that is too small, too large, or already part of this heap.
    pub fn add_region(&self, memory: &'static mut [MaybeUninit<u8>]) -> Result<(), RegionError> {
        self.with_core(|core| core.add_region(memory, 0..0, 1, 0))
    }

    /// Takes a block, whose bytes are undefined.
    ///
    /// # Errors
    ///
    /// If no hole is large enough now, or ever could be.
    pub fn alloc_raw(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        match self.with_core(|core| core.allocate_at_once(layout)) {
            Ok(block) => Ok(block),
            Err(Miss(resume, layout)) => self.search(layout, resume),
        }
    }

    /// Tries every region from `resume` on, with repairs, and counts a refusal.
    #[inline(never)]
    fn search(&self, layout: Layout, resume: Resume) -> Result<NonNull<u8>, AllocError> {
        let second_try = |shortage| {
            self.prepare_second_try(layout, shortage)?;
            self.allocate_from(layout, Resume::START)
        };
        self.allocate_from(layout, resume).or_else(second_try).map_err(|it| self.count_refusal(it))
    }

    #[inline]
    fn allocate_from(&self, layout: Layout, resume: Resume) -> Result<NonNull<u8>, Shortage> {
        self.with_core(|core| core.allocate(layout, resume))
    }

    /// A search can miss a hole that is not at the front of its list, and room that an interrupt moves.
    #[cold]
    fn prepare_second_try(&self, layout: Layout, shortage: Shortage) -> Result<(), Shortage> {
        if shortage == Shortage::TooLarge {
            return Err(shortage);
        }
        self.with_core(|core| core.bring_forward(layout));
        Ok(())
    }

    #[cold]
    pub(crate) fn count_refusal(&self, shortage: Shortage) -> AllocError {
        let HeapState { too_large, log, .. } = &self.state;
        self.with_core(|core| {
            lock(core, |locked| match shortage {
                Shortage::Full => {
                    locked.failures().count_one(log);
                    AllocError::Exhausted { class: None }
                }
                Shortage::TooLarge | Shortage::OverLimit => {
                    too_large.count_one(log);
                    AllocError::TooLarge
                }
            })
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
        // SAFETY: the caller gives the block up.
        unsafe {
            match self.with_core(|core| core.free_at_once(block.addr())) {
                Ok(()) => Ok(()),
                Err(_) => self.free_or_refuse(block.addr()),
            }
        }
    }

    /// # Safety
    ///
    /// As for `free_raw`.
    #[inline(never)]
    unsafe fn free_or_refuse(&self, address: NonZero<usize>) -> Result<(), FreeError> {
        // SAFETY: the caller gives the block up.
        self.with_core(|core| unsafe { core.free(address) })
            .map_err(|error| self.refuse(error, address))
    }

    /// Counts and logs a pointer that is no live block.
    #[cold]
    fn refuse(&self, error: FreeError, address: NonZero<usize>) -> FreeError {
        lock(self, |locked| locked.log().refuse_free(error, address.get()))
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
        let mut is_second_try = false;
        loop {
            // SAFETY: the caller owns the block, and gives it up if this succeeds.
            let Resized { old, old_capacity, new } = self
                .with_core(|core| unsafe {
                    core.resize(block.addr(), layout.size(), layout.align())
                })
                .map_err(|error| AllocError::BadPointer(self.refuse(error, block.addr())))?;
            match new.map_or_else(|| self.allocate_from(layout, Resume::START), Ok) {
                // SAFETY: the bytes move to another block, or down within one that has grown.
                Ok(block) => unsafe {
                    move_bytes_down(old, block, old_capacity, layout.size());
                    if new.is_none() {
                        let _logged = self.free_raw(old);
                    }
                    return Ok(block);
                },
                Err(shortage)
                    if is_second_try || self.prepare_second_try(layout, shortage).is_err() =>
                {
                    return Err(self.count_refusal(shortage));
                }
                Err(_) => is_second_try = true,
            }
        }
    }

    /// A snapshot of the figures.
    pub fn status(&self) -> StandaloneStatus<HeapStatus> {
        let (name, usage) = (
            lock(self, |locked| self.name.read(locked.log())),
            self.with_core(|core| core.status(1)),
        );
        let faults = lock(self, |locked| {
            let too_large = self.state.too_large.count(locked.log()) as usize;
            Faults { too_large, ..locked.log().snapshot() }
        });
        StandaloneStatus::new(name, usage, faults)
    }

    /// As [`Set::regions`](crate::Set::regions).
    pub fn regions(&self) -> impl Iterator<Item = RegionStatus> {
        (0..usize::MAX).map_while(|number| self.with_core(|core| core.region_status(number, 1)))
    }

    /// Starts a new phase of measuring: the peak becomes what is in use now.
    pub fn restart_peak(&self) {
        self.with_core(|core| lock(core, |locked| locked.restart_peak()));
    }

    /// As [`Set::check`](crate::Set::check).
    ///
    /// # Errors
    ///
    /// Names the first damage past repair.
    pub fn check(&self) -> Result<(), Fault> {
        lock(self, |locked| {
            self.name.read(locked.log());
            self.state.too_large.count(locked.log());
            Scrubber::read_cursor(locked);
        });
        self.with_core(|core| check_in_steps(core, |locked| locked.check()))
    }

    /// As [`Set::scrub`](crate::Set::scrub).
    pub fn scrub(&self, budget_bytes: usize) -> ScrubReport {
        Scrubber::run(self, budget_bytes, |scrubber| {
            scrubber.part(&|_, locked| {
                self.name.read(locked.log());
                self.state.too_large.count(locked.log());
                Step::last(size_of_val(&self.name))
            });
            // SAFETY: it is this heap's.
            self.with_core(|core| unsafe { core.scrub(scrubber) });
        })
    }
}

impl<F: Fit, P: Protection, L: Lock> fmt::Debug for Heap<F, P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Heap").field(&self.status()).finish()
    }
}
