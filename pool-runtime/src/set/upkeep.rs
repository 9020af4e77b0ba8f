//! The calls that go over a whole set: status, repairs, check, scrub and reset.

use core::{cell::Cell, num::NonZero};

use super::{Class, Declaration, Set, chunks, queue};
use crate::{
    ClassStatus, Fault, FreeError, ScrubReport, Status,
    code::{Owner, scrub::Scrubber},
    heap,
    status::Faults,
};

impl<D: Declaration> Set<D> {
    /// A snapshot of the figures: what [`pool_status!`](crate::pool_status) returns. It takes the
    /// lock briefly for each class, chunk and region.
    pub fn status() -> Status<Self> {
        let mut classes = D::BLANK_CLASSES;
        for (status, class) in classes.as_mut().iter_mut().zip(Class::all()) {
            *status = Self::class_status(class);
        }
        let heap = if Self::HAS_HEAP { Some(heap::status(Self::new())) } else { None };
        let Faults { corrected, uncorrectable, bad_frees, recent } = Self::new().locked(Faults::of);
        Status { classes, heap, corrected, uncorrectable, bad_frees, recent }
    }

    /// How many blocks of one class are free, in its chunks too.
    pub fn available(category: D::Category) -> usize {
        Class::at(D::position(category)).map_or(0, |class| Self::class_status(class).free)
    }

    fn class_status(class: Class<D>) -> ClassStatus {
        let mut status = Self::new().locked(|journal| class.pool(journal).status(class.name()));
        if Self::HAS_CHUNKS {
            chunks::add_to_status(class, &mut status);
        }
        status
    }

    /// After a quick path gave up: repairs what the next alloc needs or, for a block that is being
    /// freed, what that needs. A bad free is counted. One function for both saves flash.
    #[cold]
    #[inline(never)]
    pub(super) fn repair_class(
        class: Class<D>,
        freed: Option<NonZero<usize>>,
    ) -> Result<(), FreeError> {
        Self::new().locked(
            #[inline(always)]
            |journal| {
                let pool = class.pool(journal);
                let Some(address) = freed.map(NonZero::get) else {
                    pool.repair_front();
                    return Ok(());
                };
                pool.live_block(address)
                    .map(drop)
                    .map_err(|error| journal.refuse_free(error, address))
            },
        )
    }

    /// Walks all of the bookkeeping. It holds the lock for a whole class, or the whole heap, so it
    /// is for tests and self-checks rather than for real-time code.
    ///
    /// With ECC it repairs flipped bits on the way, and rebuilds after the damage that it names.
    ///
    /// # Errors
    ///
    /// Names the first damage past repair.
    pub fn check() -> Result<(), Fault> {
        let set = Self::new();
        Class::<D>::all().try_for_each(|class| {
            set.locked(|journal| journal.inspect(|journal| class.pool(journal).check()))
        })?;
        if Self::HAS_HEAP {
            set.locked(|journal| journal.inspect(|journal| heap::check(set, journal)))?;
        }
        if Self::HAS_CHUNKS {
            set.locked(|journal| journal.inspect(chunks::check::<D>))?;
        }
        Ok(())
    }

    /// Checks and repairs about `budget_bytes` of bookkeeping and sealed values, from where the
    /// last call stopped, and at most to the end of the pass. `usize::MAX` finishes the pass.
    ///
    /// It takes the lock for one word or unit at a time, and is safe beside any other call. With
    /// `ecc = false` there is nothing to check, and every call completes a pass.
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
        Scrubber::run(Self::new(), D::control().cursor, budget_bytes, |scrubber| {
            for class in Class::<D>::all() {
                let sealed = Cell::new(None);
                scrubber.part_then(
                    &|position, journal| class.pool(journal).scrub_up_to_values(position, &sealed),
                    &|scrubber| {
                        if let Some((index, unit)) = sealed.take() {
                            scrubber.watch(|journal| class.pool(journal).scrub_sealed(index, unit));
                        }
                    },
                );
            }
            if D::OUTLINE.options.wait {
                queue::scrub(scrubber);
            }
            if Self::HAS_CHUNKS {
                chunks::scrub(scrubber);
            }
            if Self::HAS_HEAP {
                heap::scrub(Self::new(), scrubber);
            }
        })
    }

    /// Frees every block and chunk, under one lock, and restarts the peaks and counts of failures.
    /// Added regions and the record of faults stay. No destructor runs.
    ///
    /// # Safety
    ///
    /// No block or handle from before is used, dropped or freed afterwards, and no other call on
    /// this set is running.
    pub unsafe fn reset() {
        Self::new().locked(|journal| {
            // SAFETY: the caller gives every block up.
            Class::<D>::all().for_each(|class| unsafe { class.pool(journal).reset() });
            chunks::reset::<D>(journal);
            if Self::HAS_HEAP {
                // SAFETY: as above.
                unsafe { heap::reset(Self::new(), journal) };
            }
        });
        queue::wake_for::<D>(None);
    }
}
