//! From a pointer to the live block that it starts, trusting nothing.

use core::{num::NonZero, ptr::NonNull};

use super::{
    freed::{self, PATTERN},
    guard::OwnedBlock,
    header::{DebugHeader, Guard, HeaderReading},
    margins::{GUARD_BYTES, HEADER_BYTES},
    shadow::{GRANULE_BYTES, GranuleState},
    state::report,
};
use crate::{
    FreeError,
    heap::{Extent, Resized},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::fill::fill,
    set::{BlockInfo, Class, Set},
};

/// A block that is known to be live.
pub(super) struct FoundBlock<D> {
    pub(super) owned: OwnedBlock,
    pub(super) block: NonNull<u8>,
    /// The bytes that were asked for. If the header was lost, all that could have been.
    pub(super) size: usize,
    pub(super) place: Place<D>,
}

pub(super) enum Place<D> {
    Pool(Class<D>),
    Heap { payload: NonNull<[u8]>, extent: Extent },
}

fn read_and_report<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    header: DebugHeader,
    block_size: Option<usize>,
    max_size: usize,
) -> Result<OwnedBlock, FreeError> {
    let (owned, damage) =
        OwnedBlock::read(header, block_size, max_size).ok_or(FreeError::AlreadyFree)?;
    damage.inspect(|&fault| report(locked, fault));
    Ok(owned)
}

pub(super) fn find<D: LayerOptions>(address: NonZero<usize>) -> Result<FoundBlock<D>, FreeError> {
    let in_pool = Set::<D>::with_pool(address.get(), |locked, class, pool| {
        // SAFETY: a stride starts with its header.
        let header =
            unsafe { DebugHeader::at(pool.live_block(address.get().wrapping_sub(HEADER_BYTES))?) };
        let owned = read_and_report(locked, header, Some(class.block_size()), class.block_size())?;
        let size =
            if owned.info.guard == Guard::Lost { class.block_size() } else { owned.info.size };
        Ok(FoundBlock { owned, block: owned.block(), size, place: Place::Pool(class) })
    });
    in_pool.unwrap_or_else(|| find_on_heap(address.get()))
}

fn find_on_heap<D: LayerOptions>(address: usize) -> Result<FoundBlock<D>, FreeError> {
    if !Set::<D>::HAS_HEAP {
        return Err(FreeError::Foreign);
    }
    let (header, block, lead, extent) = lock(Set::<D>::new(), |locked| {
        let extent = locked.heap().extent_of(address).ok_or(FreeError::Foreign)?;
        let shadow = freed::shadow_at(locked, address).ok_or(FreeError::AlreadyFree)?;
        let granule = shadow.granule_of(address.wrapping_sub(HEADER_BYTES));
        let header = freed::header_in(shadow, granule).ok_or(FreeError::NotABlock)?;
        let has_lead_word = address.is_multiple_of(GRANULE_BYTES);
        let block = header.block(has_lead_word);
        match shadow.get(granule) {
            _ if block.addr().get() != address => return Err(FreeError::NotABlock),
            GranuleState::Unwatched => return Err(FreeError::NotABlock),
            GranuleState::FreedFirst | GranuleState::Freed => return Err(FreeError::AlreadyFree),
            GranuleState::Live => {}
        }
        let lead = match header.read(extent.blocks().len()) {
            HeaderReading::Live(info)
                if info.guard != Guard::Lost && info.has_lead_word != has_lead_word =>
            {
                return Err(FreeError::NotABlock);
            }
            // SAFETY: a live block is longer than its first granule.
            _ if has_lead_word => match unsafe { header.lead() } {
                Some(lead @ GRANULE_BYTES..) => lead,
                // A wrong guess could meet a header of the last boot, so only a sure one will do.
                _ if !address.is_multiple_of(2 * GRANULE_BYTES) => GRANULE_BYTES,
                _ => return Err(FreeError::NotABlock),
            },
            _ => HEADER_BYTES,
        };
        Ok((header, block, lead, extent))
    })?;
    let start = NonZero::new(address.wrapping_sub(lead)).ok_or(FreeError::NotABlock)?;
    // SAFETY: the shadow says that a live block's lead ends at `address`, so the word in front of that
    // lead is the heap's.
    let Resized { old, old_capacity, .. } = unsafe { Set::<D>::heap().describe(start) }?;
    let max_size = old_capacity.checked_sub(lead + GUARD_BYTES).ok_or(FreeError::NotABlock)?;
    let owned = lock(Set::<D>::new(), |locked| read_and_report(locked, header, None, max_size))?;
    let size = if owned.info.guard == Guard::Lost { max_size } else { owned.info.size };
    let payload = NonNull::slice_from_raw_parts(old, old_capacity);
    Ok(FoundBlock { owned, block, size, place: Place::Heap { payload, extent } })
}

impl<D: LayerOptions> FoundBlock<D> {
    pub(super) fn info(&self) -> BlockInfo<D> {
        let class = if let Place::Pool(class) = self.place { Some(class) } else { None };
        BlockInfo { start: self.block, capacity: self.size, class }
    }

    /// Checks the guard, and runs `then` under the same lock.
    pub(super) fn check_then(
        &mut self,
        then: impl FnOnce(Locked<'_, Set<D>>, &mut OwnedBlock),
    ) -> Result<(), FreeError> {
        lock(Set::<D>::new(), |locked| {
            // The scrubber may have seen the overrun since, or a second free have taken the header.
            self.owned =
                read_and_report(locked, self.owned.header, self.owned.block_size, self.size)?;
            if let Some(fault) = locked.debug().and_then(|state| self.owned.check(state)) {
                report(locked, fault);
            }
            then(locked, &mut self.owned);
            Ok(())
        })
    }

    /// Fills the block from the byte `kept` to its end.
    ///
    /// # Safety
    ///
    /// The owner gives those bytes up, and the guard is not being checked.
    pub(super) unsafe fn fill_from(&self, kept: usize) {
        let end = match self.place {
            Place::Pool(class) => class.block_size(),
            Place::Heap { payload, .. } => end_of(payload) - self.block.addr().get(),
        };
        if let Some(bytes) = end.checked_sub(kept) {
            // SAFETY: they are inside the block.
            unsafe { fill(self.block.add(kept), bytes, PATTERN) };
        }
    }
}

pub(super) fn end_of(payload: NonNull<[u8]>) -> usize {
    payload.addr().get() + payload.len()
}
