//! The tuned form of `allocate` and `free` on cores without Thumb-2: the same Rust, compiled for TLSF
//! with the strong code as a constant. The totals have that code too, so the two share their products.

use core::hint::assert_unchecked;

use super::{
    descriptor::RegionDescriptor,
    index::Tlsf,
    outcome::{Outcome, Reply},
    region::Region,
};
use crate::{Ecc, Protection, ecc::an_code::STRONG};

/// Without ECC there is no code to gain from.
#[inline(always)]
pub(super) const fn serves<P: Protection>(region: &RegionDescriptor) -> bool {
    P::ECC && region.has_strong_code()
}

/// # Safety
///
/// As for `Body::allocate`, and this `serves` the region.
#[inline(always)]
pub(super) unsafe fn allocate<P: Protection>(bytes: usize, region: &RegionDescriptor) -> Reply {
    debug_assert!(serves::<P>(region));
    // SAFETY: so the region has ECC and the strong code, and its lock is held.
    (unsafe { coded_allocate(bytes, region) }, bytes)
}

/// # Safety
///
/// As for `Body::free`, and this `serves` the region.
#[inline(always)]
pub(super) unsafe fn free<P: Protection>(address: usize, region: &RegionDescriptor) -> Reply {
    debug_assert!(serves::<P>(region));
    // SAFETY: so the region has ECC and the strong code, its lock is held, and the block is given up.
    (unsafe { coded_free(address, region) }, address)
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
unsafe fn coded_allocate(bytes: usize, region: &RegionDescriptor) -> Outcome {
    // SAFETY: the region has this fit and protection, and its lock is held.
    unsafe { super::allocate::allocate::<Tlsf, Ecc>(with_strong_code(region), bytes) }
}

#[inline(never)]
unsafe fn coded_free(address: usize, region: &RegionDescriptor) -> Outcome {
    // SAFETY: the region has this fit and protection, its lock is held, and the block is given up.
    unsafe { super::free::free::<Tlsf, Ecc>(with_strong_code(region), address) }
}
