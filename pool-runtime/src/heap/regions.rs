//! The list of a heap's regions: the declared arena, then the added ones in order.
//!
//! An added region carries its own bookkeeping, sized to it:
//!
//! ```text
//! | descriptor | control words | blocks ... |
//! ```
//!
//! Only damage takes a region off the list, and its descriptor stays where it is. So a walk along
//! it can leave the lock between two regions.

use core::{cell::UnsafeCell, mem::MaybeUninit, ptr::NonNull};

use super::{
    index::{FitKind, Index},
    span::{MIN_BLOCK, Span, granule, max_region_bytes},
};
use crate::{
    Protection, RegionErrorKind,
    ecc::{Checked, FaultLog, Pointer, Word, address_of, an_code::CONFIRMED_MAX},
};

pub(crate) const MAX_REGIONS: usize = 16;

pub(crate) type RegionLink<P> = Pointer<P, Descriptor<P>>;

/// Without ECC the two words are the region's granules and its roots. With ECC those are spread so
/// that each word is small enough for a correction to be sure, and is stored plus one, so that a
/// zeroed word is no size.
#[repr(C)]
pub(crate) struct Descriptor<P: Protection> {
    next: RegionLink<P>,
    low_granules: Word<P>,
    high_granules_and_roots: Word<P>,
}

impl<P: Protection> Descriptor<P> {
    #[inline(always)]
    fn granules_and_roots(&self, log: &FaultLog<P>) -> Checked<(u32, u32)> {
        let low = self.low_granules.read(1 << 16, log)?;
        let high = self.high_granules_and_roots.read(1 << 14, log)?;
        if !P::ECC {
            return Ok((low, high));
        } else if low == 0 || high == 0 {
            return Err(log.damaged(address_of(self)));
        }
        let (low, high) = (low.wrapping_sub(1), high.wrapping_sub(1));
        Ok((high >> 8 << 16 | low, high & 0xFF))
    }

    fn set_granules_and_roots(&self, granules: u32, roots: u32) {
        let (low, high) = if P::ECC {
            ((granules & 0xFFFF) + 1, (granules >> 16 << 8 | roots) + 1)
        } else {
            (granules, roots)
        };
        self.low_granules.set(low);
        self.high_granules_and_roots.set(high);
    }
}

const _: () = assert!(1 << 16 <= CONFIRMED_MAX);

/// The bytes from a descriptor at `address` to the first granule behind its control words.
#[inline(always)]
const fn lead_bytes<P: Protection>(address: usize, words: u32) -> usize {
    let own = size_of::<Descriptor<P>>().wrapping_add((words as usize) << 2);
    own.wrapping_add(address.wrapping_add(own).wrapping_neg() % granule(P::ECC) as usize)
}

/// Room for the span of the added region that a walk has reached.
pub(super) struct Regions(UnsafeCell<MaybeUninit<Span>>);

impl Regions {
    #[inline(always)]
    pub(super) const fn new() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    /// The region after `span`. Damage takes one off the list, and the caller must then recount.
    ///
    /// # Safety
    ///
    /// The span's heap has this fit and protection, and its lock is held. What an earlier call gave is
    /// used afterwards only if this finds no region.
    #[inline(never)]
    pub(super) unsafe fn after<F: Index, P: Protection>(
        &self,
        span: *const Span,
    ) -> Checked<Option<&Span>> {
        // SAFETY: only `append` stores these links, to descriptors that `prepare` laid out so.
        unsafe {
            let log = (*span).log.cast::<FaultLog<P>>().as_ref();
            let link = (*span).next.cast::<RegionLink<P>>().as_ref();
            let Some(start) = link.read_or_forget(log)? else { return Ok(None) };
            let descriptor = start.as_ref();
            let (granules, roots) = descriptor
                .granules_and_roots(log)
                .inspect_err(|_| link.set(descriptor.next.read_or_forget(log).unwrap_or(None)))?;
            let (start, index) = (start.as_ptr(), F::KIND.shape_with(P::ECC, roots));
            let base =
                start.cast::<u8>().wrapping_add(lead_bytes::<P>(start.addr(), index.words(P::ECC)));
            let next = (*span).over(
                P::ECC,
                (start.wrapping_add(1).cast(), index),
                (base, granules.wrapping_mul(granule(P::ECC))),
            );
            let head = if next.head.is_null() { span } else { next.head };
            let place = self.0.get().cast::<Span>();
            place.write(Span { head, next: NonNull::from(&descriptor.next).cast(), ..next });
            Ok(Some(&*place))
        }
    }
}

/// # Safety
///
/// `last` was found to end the list under the lock that is still held, and `prepare` made `region`.
pub(super) unsafe fn append<P: Protection>(last: &Span, region: NonNull<Descriptor<P>>) {
    // SAFETY: that is the last link, and the lock is held.
    unsafe { last.next.cast::<RegionLink<P>>().as_ref() }.set(Some(region));
}

/// Writes a blank region's descriptor and control words into `memory`.
///
/// # Safety
///
/// `memory` may be written.
pub(super) unsafe fn prepare<P: Protection>(
    fit: FitKind,
    memory: NonNull<[MaybeUninit<u8>]>,
) -> Result<NonNull<Descriptor<P>>, RegionErrorKind> {
    if memory.len() > max_region_bytes(P::ECC) {
        return Err(RegionErrorKind::TooLarge);
    }
    let (address, index) = (memory.addr().get(), fit.shape(P::ECC, memory.len() as u32));
    let skip = address.wrapping_neg() % align_of::<Descriptor<P>>();
    let lead = lead_bytes::<P>(address.wrapping_add(skip), index.words(P::ECC));
    let granules = memory.len().saturating_sub(skip + lead) as u32 / granule(P::ECC);
    if granules <= MIN_BLOCK / granule(P::ECC) {
        return Err(RegionErrorKind::TooSmall);
    }
    // SAFETY: all of this is inside the memory, and aligned. Zeros are a valid descriptor.
    unsafe {
        let start = memory.cast::<Descriptor<P>>().byte_add(skip);
        start.cast::<u8>().write_bytes(0, lead);
        start.as_ref().set_granules_and_roots(granules, index.roots);
        Ok(start)
    }
}
