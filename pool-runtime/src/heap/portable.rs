//! The tuned form of `allocate` and `free` on cores without Thumb-2: the same Rust, compiled for TLSF
//! with the strong code as a constant. The totals have that code too, so the two share their products.

use core::hint::assert_unchecked;

use super::{
    descriptor::RegionDescriptor,
    index::Tlsf,
    outcome::{Calls, Outcome},
    region::Region,
};
use crate::{Ecc, Protection, ecc::an_code::STRONG};

/// Without ECC there is no code to gain from.
#[inline(always)]
pub(super) const fn for_region<P: Protection>(region: &RegionDescriptor) -> Option<Calls> {
    if P::ECC && region.has_strong_code() { Some(Calls { allocate, free }) } else { None }
}

/// # Safety
///
/// The region has ECC and the strong code, and its lock is held.
#[inline(always)]
unsafe fn with_strong_code(region: &RegionDescriptor) -> Region<'_, Ecc> {
    // SAFETY: such a region has ECC, the strong code and no `key_base`.
    unsafe {
        assert_unchecked(region.multiplier == STRONG.multiplier);
        assert_unchecked(region.inverse == STRONG.inverse);
        assert_unchecked(region.key_base == 0);
        Region::new(region)
    }
}

#[inline(never)]
unsafe extern "C" fn allocate(bytes: usize, region: &RegionDescriptor) -> Outcome {
    // SAFETY: `for_region` gives this only for such a region, and the caller holds its lock.
    unsafe { super::allocate::allocate::<Tlsf, Ecc>(with_strong_code(region), bytes) }
}

#[inline(never)]
unsafe extern "C" fn free(address: usize, region: &RegionDescriptor) -> Outcome {
    // SAFETY: `for_region` gives this only for such a region, and the caller holds its lock.
    unsafe { super::free::free::<Tlsf, Ecc>(with_strong_code(region), address) }
}
