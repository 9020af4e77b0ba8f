//! From a pointer to its live block, trusting nothing. Each bug on the way is reported, and mended so that it
//! is reported once.

use core::cell::Cell;

use super::{
    block::{Block, Guard, Label, Remains},
    map::{GRANULE_BYTES, HeapBlock, Marking, Spot},
    options::HEADER_BYTES,
    origin::{Origin, Origins},
    parts::{InFront, in_front_of},
    state::BYTES_A_STEP,
};
use crate::{
    FaultKind, FreeError,
    layers::options::LayerOptions,
    owner::Locked,
    pool::LockedPool,
    set::{Class, Set, chunk_map::ChunkMap},
};

/// How many blocks an overrun is followed back through.
const MAX_VICTIMS: usize = 8;

/// Where a block is from.
pub(super) enum Home<D> {
    /// One of its declared blocks, or one in a chunk.
    Class(Class<D>),
    Heap {
        lead: usize,
    },
}

impl<D> Clone for Home<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Home<D> {}

/// Why a pointer gives no live block.
#[derive(Clone, Copy)]
pub(super) enum Miss {
    Refused(FreeError),
    /// It starts one whose extent is gone. That was reported.
    Lost,
}

impl From<FreeError> for Miss {
    fn from(error: FreeError) -> Self {
        Self::Refused(error)
    }
}

impl From<Miss> for FreeError {
    fn from(miss: Miss) -> Self {
        if let Miss::Refused(error) = miss { error } else { Self::NotABlock }
    }
}

/// What the block in front of some damage has to do with it.
#[derive(PartialEq, Eq)]
enum Verdict {
    RanOver,
    Innocent,
    Unknown,
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Runs `f` on the declared blocks or the chunk that hold `address`, if any do.
    #[inline(always)]
    fn in_pool<R>(
        self,
        address: usize,
        f: impl FnOnce(Class<D>, LockedPool<'_, D::Protection>) -> R,
    ) -> Option<R> {
        if const { D::CLASSES.is_empty() } {
            None
        } else if let Some(class) = Class::<D>::holding(address) {
            Some(f(class, class.pool(self)))
        } else if Set::<D>::HAS_CHUNKS {
            ChunkMap(self).holder(address).map(|chunk| chunk.with_pool(|pool| f(chunk.class, pool)))
        } else {
            None
        }
    }

    /// As `locate`. `None` if no class or chunk holds the address.
    #[inline(always)]
    pub(super) fn locate_in_class(self, address: usize) -> Option<Result<(Block, Home<D>), Miss>> {
        self.in_pool(
            address,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |class, pool| {
                let stride = pool.live_block(address.wrapping_sub(HEADER_BYTES))?;
                // SAFETY: it is one of the class's strides.
                Ok((unsafe { Block::in_stride(stride, class.block_size()) }, Home::Class(class)))
            },
        )
    }

    /// The block that starts at `address`, if someone owns it. In a class it may be idle.
    #[inline(always)]
    fn locate(self, address: usize) -> Result<(Block, Home<D>), Miss> {
        if let Some(outcome) = self.locate_in_class(address) {
            return outcome;
        }
        let extent = if Set::<D>::HAS_HEAP { self.heap().extent_of(address) } else { None };
        let spot =
            self.spot_in(extent.ok_or(FreeError::Foreign)?, address).ok_or(FreeError::NotABlock)?;
        match spot.marked_block() {
            Some(HeapBlock { block, lead, is_freed: false }) => Ok((block, Home::Heap { lead })),
            Some(_) => Err(FreeError::AlreadyFree.into()),
            None => Err(self.why_no_block(spot)),
        }
    }

    /// A block that has left the quarantine keeps its origins until the heap uses those bytes again.
    #[cold]
    #[inline(never)]
    fn why_no_block(self, spot: Spot<'_>) -> Miss {
        match spot.marking() {
            Marking::None if spot.header().origins().is_some() => FreeError::AlreadyFree.into(),
            Marking::None => FreeError::NotABlock.into(),
            Marking::Lost => Miss::Lost,
            Marking::Block => {
                self.give_up(spot);
                Miss::Lost
            }
        }
    }

    /// The live block that starts at `address`.
    #[inline(always)]
    pub(super) fn find(self, address: usize) -> Result<(Block, Home<D>, Label), Miss> {
        let (block, home) = self.locate(address)?;
        Ok((block, home, self.label_of(block).ok_or(FreeError::AlreadyFree)?))
    }

    /// The origins of the freed block at `address`.
    pub(super) fn origins_at(self, address: usize) -> Option<Origins> {
        let in_pool = self.in_pool(address, |class, pool| {
            let (first, _) = pool.touched_block(0)?;
            let index =
                address.checked_sub(first.addr().get())?.checked_div(pool.shape().block_size())?;
            // SAFETY: it is one of the class's strides.
            Some(unsafe {
                Block::in_stride(pool.touched_block(index as u32)?.0, class.block_size())
            })
        });
        let on_heap =
            || if Set::<D>::HAS_HEAP { self.spot_at(address).map(Spot::header) } else { None };
        in_pool.unwrap_or_else(on_heap)?.origins()
    }

    /// The label of a block that someone owns. `None` if it is idle.
    #[inline(always)]
    pub(super) fn label_of(self, block: Block) -> Option<Label> {
        block.label().or_else(|| self.mend_header(block))
    }

    #[cold]
    #[inline(never)]
    fn mend_header(self, block: Block) -> Option<Label> {
        if block.is_idle() {
            return None;
        }
        let Remains { origin: known, size, is_front_guard_whole } = block.remains();
        let (origin, serial) = known.unwrap_or((Origin::UNKNOWN, 0));
        let report = |kind| self.report(kind, block.address(), Origins::of_live(origin));
        match (known, is_front_guard_whole) {
            // Only the size in its last word is gone.
            (Some(_), true) => report(FaultKind::Overrun),
            (Some(_), false) => report(FaultKind::Underrun),
            (None, _) => match self.blame_block_in_front(block.header().addr().get()) {
                Verdict::RanOver => {}
                Verdict::Innocent if !is_front_guard_whole => report(FaultKind::Underrun),
                _ => self.log().record(FaultKind::DamagedBookkeeping, block.header().addr().get()),
            },
        }
        // An overrun that has come this far may have left a size by chance.
        let is_sure = known.is_some() || is_front_guard_whole;
        let (size, guard) = size.filter(|_| is_sure).unwrap_or((block.capacity(), Guard::REPORTED));
        let label = Label { origin, serial, size, guard };
        block.set_header(label);
        Some(label)
    }

    /// For a marked block whose extent is damaged. The heap never gets it back.
    #[cold]
    #[inline(never)]
    pub(super) fn give_up(self, spot: Spot<'_>) {
        let (header, start) = (spot.header(), spot.header().address() - GRANULE_BYTES);
        spot.mark(Marking::Lost);
        match self.blame_block_in_front(start) {
            Verdict::RanOver => {}
            Verdict::Innocent
                if !header.remains().is_front_guard_whole && header.origins().is_none() =>
            {
                self.report(FaultKind::Underrun, header.address(), Origins::UNKNOWN);
            }
            _ => self.log().record(FaultKind::DamagedBookkeeping, start),
        }
    }

    /// Says whether the block has run over, now or before.
    #[inline(always)]
    pub(super) fn check_guard(self, block: Block, label: Label) -> bool {
        if block.has_run_over(label) {
            self.report_overrun(block);
            return true;
        }
        label.guard == Guard::REPORTED
    }

    #[cold]
    #[inline(never)]
    fn report_overrun(self, block: Block) {
        if let Some(label) = block.label() {
            block.set_header(Label { guard: Guard::REPORTED, ..label });
            self.report_sized(FaultKind::Overrun, block.address(), label.origin, label.size);
        }
    }

    fn blame_block_in_front(self, mut address: usize) -> Verdict {
        for _ in 0..MAX_VICTIMS {
            let Some(in_front) = in_front_of(self, address) else { return Verdict::Innocent };
            match (in_front, in_front.block().label()) {
                (InFront::Free(_), _) => break,
                (InFront::Live(block), Some(label)) if self.check_guard(block, label) => {
                    return Verdict::RanOver;
                }
                (InFront::Live(_), Some(_)) => return Verdict::Innocent,
                (InFront::Live(block), None) if block.remains().origin.is_some() => {
                    let is_overrun = block.remains().is_front_guard_whole;
                    self.mend_header(block);
                    return if is_overrun { Verdict::RanOver } else { Verdict::Unknown };
                }
                _ => address = in_front.block().address() - GRANULE_BYTES,
            }
        }
        Verdict::Unknown
    }

    /// Looks in front of each word that a pool or the heap has found damaged since the last look.
    #[inline(always)]
    pub(super) fn look_into_damage(self) {
        #[cold]
        #[inline(never)]
        fn look<D: LayerOptions>(locked: Locked<'_, Set<D>>) {
            for fault in locked.log().snapshot().recent {
                if matches!(
                    fault.kind(),
                    FaultKind::DamagedBookkeeping | FaultKind::CorrectedBookkeeping
                ) {
                    locked.blame_block_in_front(fault.address());
                }
            }
            locked.debug().seen_stamp.set(locked.log().stamp());
        }
        if self.log().stamp() != self.debug().seen_stamp.get() {
            look(self);
        }
    }

    /// Checks the next piece of a freed block's pattern, and says whether that was the last. `checked_bytes`
    /// is then 0 again.
    ///
    /// # Safety
    ///
    /// The block is on its pool's list, or in the quarantine.
    #[inline(always)]
    pub(super) unsafe fn check_pattern(self, block: Block, checked_bytes: &Cell<u32>) -> bool {
        if const { !D::FILLS } {
            return true;
        }
        let start = checked_bytes.get() as usize;
        let end = start.saturating_add(BYTES_A_STEP + GRANULE_BYTES);
        // SAFETY: such a block has no owner, and was filled.
        let was_written = unsafe { block.was_written(start..end) };
        if was_written {
            self.report_write(block);
        }
        let is_last = was_written || end >= block.capacity();
        checked_bytes.set(if is_last { 0 } else { end as u32 });
        is_last
    }

    #[cold]
    #[inline(never)]
    pub(super) fn report_write(self, block: Block) {
        // The block in front may have run over it.
        let origins = block.origins();
        if origins.is_some()
            || self.blame_block_in_front(block.header().addr().get()) != Verdict::RanOver
        {
            self.report(
                FaultKind::WriteAfterFree,
                block.address(),
                origins.unwrap_or(Origins::UNKNOWN),
            );
        }
        block.stop_watching();
    }
}
