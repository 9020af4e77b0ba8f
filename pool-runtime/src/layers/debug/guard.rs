//! The bytes behind a live block, and the checks of a live block.

use core::ptr::NonNull;

use super::{
    header::{DebugHeader, Guard, HeaderReading, LiveInfo},
    margins::{GUARD_BYTES, HEADER_BYTES},
    shadow::GRANULE_BYTES,
    state::DebugState,
};
use crate::{
    Fault, FaultKind,
    ecc::seal::UNIT_BYTES,
    platform::fill::{fill, is_filled},
    report::caller::Site,
};

const PATTERN: u8 = 0xFD;
/// Keeps the lock short, where a small value has a large block.
const MAX_CLASS_GUARD_BYTES: usize = 16;

/// A block that someone owns, while the lock is held.
#[derive(Clone, Copy)]
pub(super) struct OwnedBlock {
    pub(super) header: DebugHeader,
    pub(super) info: LiveInfo,
    /// `None` on the heap.
    pub(super) block_size: Option<usize>,
}

impl OwnedBlock {
    /// What the header says of a block that may be live, and the fault if that is new damage. The header
    /// is then replaced, so that it is reported once. `max_size` leaves room for a guard.
    pub(super) fn read(
        header: DebugHeader,
        block_size: Option<usize>,
        max_size: usize,
    ) -> Option<(Self, Option<Fault>)> {
        match header.read(max_size) {
            HeaderReading::Idle => None,
            HeaderReading::Live(info) if !(info.has_lead_word && block_size.is_some()) => {
                Some((Self { header, info, block_size }, None))
            }
            _ => {
                let info =
                    LiveInfo { serial: 0, size: 0, guard: Guard::Lost, has_lead_word: false };
                header.write(info);
                header.set_site(Site::UNKNOWN);
                let fault = Fault::new(FaultKind::DamagedBookkeeping, header.start().addr().get());
                Some((Self { header, info, block_size }, Some(fault)))
            }
        }
    }

    pub(super) fn block(&self) -> NonNull<u8> {
        self.header.block(self.info.has_lead_word)
    }

    /// The offsets at which the zeros of a sealed value end, and at which the guard does. On the heap
    /// that is where the next header could be.
    fn ends(&self) -> (usize, usize) {
        let size = self.info.size;
        let Some(block_size) = self.block_size else {
            let skew = self.block().addr().get().wrapping_sub(HEADER_BYTES) % GRANULE_BYTES;
            return (size, (skew + size + GUARD_BYTES).next_multiple_of(GRANULE_BYTES) - skew);
        };
        let zeros_end = match self.info.guard {
            Guard::Sealed => size.next_multiple_of(UNIT_BYTES).min(block_size),
            _ => size,
        };
        (zeros_end, (block_size + GUARD_BYTES).min(size + MAX_CLASS_GUARD_BYTES))
    }

    /// Writes the header with this guard, and the guard. No unit of the block is sealed.
    pub(super) fn set_guard(&mut self, guard: Guard) {
        self.info.guard = guard;
        self.header.write(self.info);
        if matches!(guard, Guard::On | Guard::Sealed) {
            let (size, (zeros_end, end)) = (self.info.size, self.ends());
            let zeros_end = zeros_end.min(end);
            // SAFETY: these bytes are behind the owner's, and inside the stride or heap block.
            unsafe {
                fill(self.block().add(size), zeros_end - size, 0);
                fill(self.block().add(zeros_end), end - zeros_end, PATTERN);
            }
        }
    }

    /// An overrun, the first time that it is seen.
    pub(super) fn check(&mut self, state: &DebugState) -> Option<Fault> {
        let (size, (zeros_end, end)) = (self.info.size, self.ends());
        let zeros_end = zeros_end.min(end);
        // SAFETY: `set_guard` wrote these bytes.
        let is_whole = matches!(self.info.guard, Guard::Off | Guard::Lost)
            || unsafe {
                is_filled(self.block().add(size), zeros_end - size, 0)
                    && is_filled(self.block().add(zeros_end), end - zeros_end, PATTERN)
            };
        (!is_whole).then(|| {
            self.set_guard(Guard::Off);
            let (address, site) = (self.block().addr().get(), self.header.site(state));
            Fault::from_site(FaultKind::Overrun, address, site)
        })
    }
}
