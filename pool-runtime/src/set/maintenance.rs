//! The calls that go over a whole set: status, check, scrub, and starting again.

use core::cell::Cell;

use super::{Class, Declaration, Layer, Notice, Set, Supplier, chunks, waiting};
use crate::{
    ClassStatus, Fault, HeapStatus, ScrubReport, Status,
    ecc::Coding,
    heap::granule,
    owner::{Owner, check_in_steps, lock},
    pool::with_diagnosis,
    report::status::Faults,
    scrub::{Scrubber, Step},
};

impl<D: Declaration> Set<D> {
    /// A snapshot of the figures: what [`pool_status!`](crate::pool_status) returns. It takes the
    /// lock briefly for each class, chunk and region.
    pub fn status() -> Status<Self> {
        let mut classes = D::EMPTY_CLASSES;
        for (status, class) in classes.as_mut().iter_mut().zip(Class::all()) {
            *status = Self::class_status(class);
            Self::new().announce();
        }
        let heap = if Self::HAS_HEAP { Some(Self::heap_status()) } else { None };
        let faults = lock(Self::new(), |locked| {
            let too_large = locked.too_large().count(locked.log()) as usize;
            let mut faults = Faults { too_large, ..locked.log().snapshot() };
            D::Layers::annotate(locked, &mut faults);
            faults
        });
        Self::new().announce();
        let mut accounts = D::EMPTY_ACCOUNTS;
        if const { D::Layers::HAS_LIMITS } {
            D::Layers::read_accounts(accounts.as_mut());
        }
        Status::new(classes, heap, faults, accounts)
    }

    #[inline(always)]
    pub(crate) fn heap_status() -> HeapStatus {
        let status = D::Supplier::heap_status(Self::LINE_BYTES);
        HeapStatus { largest_free: Self::less_margins(status.largest_free, 8), ..status }
    }

    /// As `HeapStatus::largest_free`, for any alignment.
    pub(crate) fn largest_free_at(align: usize, heap: &HeapStatus) -> usize {
        if !Self::HAS_HEAP || align <= Self::LINE_BYTES.max(granule(D::Protection::ECC) as usize) {
            return heap.largest_free;
        }
        Self::less_margins(D::Supplier::heap_status(align).largest_free, align)
    }

    /// The largest request with this alignment that a heap block of so many bytes serves.
    #[inline(always)]
    pub(super) fn less_margins(bytes: usize, align: usize) -> usize {
        bytes.saturating_sub(D::OUTLINE.options.margins.hole_overhead(align.max(Self::LINE_BYTES)))
    }

    /// How many blocks of one class are free, in its reserve and its chunks too.
    pub fn available(category: D::Category) -> usize {
        let free =
            Class::at(D::position(category)).map_or(0, |class| Self::class_status(class).free);
        Self::new().announce();
        free
    }

    /// The bytes that the heap's smallest hole can hold, if there is a hole.
    pub(crate) fn smallest_hole() -> Option<usize> {
        if Self::HAS_HEAP { Self::heap().smallest_free() } else { None }
    }

    pub(super) fn class_status(class: Class<D>) -> ClassStatus {
        let mut status = lock(Self::new(), |locked| {
            let failed = class.state(locked).failed.count(locked.log()) as usize;
            ClassStatus {
                name: class.name(),
                block_size: class.block_size(),
                failed,
                overflowed: class.overflows(locked),
                ..D::Supplier::pool_status(&class.pool(locked))
            }
        });
        if Self::HAS_CHUNKS {
            chunks::add_to_status(class, &mut status);
        }
        status
    }

    /// Starts a new phase of measuring: the peaks of the heap and of accounts become what is in use now. So does the part
    /// of a class's peak that is in chunks, and the peak of a class that has no block in use.
    pub fn restart_peaks() {
        for class in Class::<D>::all() {
            lock(Self::new(), |locked| {
                D::Supplier::restart_pool_peak(&class.pool(locked));
                chunks::restart_peak(locked, class);
            });
        }
        if Self::HAS_HEAP {
            lock(Self::new(), D::Supplier::restart_heap_peak);
        }
        Self::notify(Notice::PeaksRestarted);
        Self::new().announce();
    }

    /// Walks all of the bookkeeping. It holds the lock for a whole class, or the whole heap, so it
    /// is for tests and self-checks rather than for real-time code.
    ///
    /// With ECC it repairs flipped bits on the way, and rebuilds after the damage that it names.
    ///
    /// # Errors
    ///
    /// Names the first damage past repair. Under `debug`, a bug that was not found before comes
    /// first.
    pub fn check() -> Result<(), Fault> {
        D::Layers::check()
    }

    /// Checks and repairs about `budget_bytes` of bookkeeping and sealed values, from where the
    /// last call stopped, and at most to the end of the pass. `usize::MAX` finishes the pass.
    ///
    /// It takes the lock for one word or unit at a time, and is safe beside any other call. With
    /// `ecc = false` there is nothing to check, and every call completes a pass. Under `debug` a
    /// pass, with ECC or without, also covers guards and freed bytes.
    ///
    /// ```
    /// #[pool_runtime::memory_pools(tables = 128x4)]
    /// mod config {}
    ///
    /// # fn main() {
    /// let _table = config::EccBox::new([7u32; 32]).unwrap();
    /// while !config::Pools::scrub(64).pass_complete {}
    /// # }
    /// ```
    pub fn scrub(budget_bytes: usize) -> ScrubReport {
        Scrubber::run(Self::new(), budget_bytes, D::Layers::scrub)
    }

    /// Frees every block and chunk, under one lock, and restarts the peaks and counts of failures.
    /// Added regions and the record of faults stay. No destructor runs.
    ///
    /// # Safety
    ///
    /// No block or handle from before is used, dropped or freed afterwards, and no other call on
    /// this set is running. Nothing outside the set points to a value that is pinned in it, as
    /// another set's queue does to a [`Waiter`](crate::Waiter). This set's own queues let go.
    pub unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe { D::Layers::reset() };
        Self::wake_waiters();
    }

    /// After a call other than a free has made room.
    pub(crate) fn wake_waiters() {
        if Self::HAS_WAITERS {
            waiting::wake::<D>();
        }
        Self::new().announce();
    }
}

impl<D: Declaration> Class<D> {
    /// How many of the free blocks in the class's `status` a request by size can have.
    pub(crate) fn free_by_size(self, status: &ClassStatus) -> usize {
        let declared_free = match self.reserve() {
            0 => 0,
            _ => lock(Set::<D>::new(), |locked| self.pool(locked).status().free),
        };
        status.free.saturating_sub(declared_free.min(self.reserve() as usize))
    }
}

/// The core's part of `Set::check`.
pub(super) fn check<D: Declaration>() -> Result<(), Fault> {
    lock(Set::<D>::new(), |locked| {
        locked.too_large().count(locked.log());
        Scrubber::read_cursor(locked);
    });
    Set::<D>::new().announce();
    for class in Class::<D>::all() {
        check_in_steps(Set::<D>::new(), |locked| {
            class.state(locked).failed.count(locked.log());
            class.overflows(locked);
            let pool = class.pool(locked);
            let restore = |slot| class.restore_tag(locked, slot);
            if Set::<D>::REPAIRS_BURSTS && (0..pool.shape().tags() as u32).any(restore) {
                return Ok(false);
            }
            pool.check()
        })?;
    }
    if Set::<D>::HAS_HEAP {
        check_in_steps(Set::<D>::new(), |locked| locked.heap().check())?;
    }
    if Set::<D>::HAS_CHUNKS { chunks::check::<D>() } else { Ok(()) }
}

/// The core's parts of a pass.
pub(super) fn scrub<D: Declaration>(scrubber: &mut Scrubber<Set<D>>) {
    scrubber.part(&|_, locked| {
        locked.too_large().count(locked.log());
        Step::last(size_of::<u32>())
    });
    for class in Class::<D>::all() {
        let sealed = Cell::new(None);
        scrubber.part_then(
            &|position, locked| {
                if position == 0 {
                    class.state(locked).failed.count(locked.log());
                    class.overflows(locked);
                }
                class.restore_tag(locked, position.wrapping_sub(1));
                class.pool(locked).scrub(position, &sealed)
            },
            &|scrubber| {
                if let Some((index, unit)) = sealed.take() {
                    // SAFETY: the step found that unit.
                    let _logged = with_diagnosis(|finding| unsafe {
                        scrubber.watch(|locked| class.unit(locked, index, unit).scrub(finding))
                    });
                }
            },
        );
    }
    if Set::<D>::HAS_WAITERS {
        waiting::scrub(scrubber);
    }
    if Set::<D>::HAS_CHUNKS {
        chunks::scrub(scrubber);
    }
    if Set::<D>::HAS_HEAP {
        // SAFETY: it is this set's heap.
        unsafe { Set::<D>::heap().scrub(scrubber) };
    }
}

/// # Safety
///
/// As for `Set::reset`.
pub(super) unsafe fn reset<D: Declaration>() {
    lock(Set::<D>::new(), |locked| {
        let storage = D::STORAGE.addr().get()..D::STORAGE.addr().get() + D::STORAGE.len();
        waiting::forget(locked, |address| {
            storage.contains(&address) || (Set::<D>::HAS_HEAP && locked.heap().holds(address))
        });
        for class in Class::<D>::all() {
            class.state(locked).failed.set(0);
            // SAFETY: the caller gives every block up.
            unsafe { class.pool(locked).reset(usize::MAX) };
        }
        if const { Set::<D>::REPAIRS_BURSTS } {
            // SAFETY: no unit is sealed any more, and the lock is held.
            unsafe { D::CHECK_WORDS.cast::<u8>().write_bytes(0, D::CHECK_WORDS.len()) };
        }
        locked.too_large().set(0);
        locked.overflowed().iter().for_each(|count| count.set(0));
        chunks::reset(locked);
        if Set::<D>::HAS_HEAP {
            // SAFETY: the caller gives every block up.
            unsafe { locked.heap().reset() };
        }
    });
}
