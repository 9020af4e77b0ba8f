//! The list of a heap's regions: the declared arena, then the added ones in order.
//!
//! An added region carries its own bookkeeping, sized to it:
//!
//! ```text
//! | descriptor | control words | blocks ... |
//! ```
//!
//! Only damage takes a region off the list, and its descriptor stays where it is. So a walk
//! along it can leave the lock between two regions.

use core::{mem::MaybeUninit, ops::Range, ptr::NonNull};

use super::{
    HeapOwner, blocks, control_words,
    index::Named,
    region::Region,
    repair,
    span::{MIN_BLOCK, Span, granule, max_region_bytes},
};
use crate::{
    RegionError, RegionErrorKind,
    code::{Checked, Coding, Damaged, Journal, Pointer, Protection, Word, address_of},
};

const MAX_REGIONS: usize = 16;
/// So many of the largest regions keep the totals within a word.
const MAX_FULL_REGIONS: usize = 3;

pub(crate) type RegionLink<P> = Pointer<P, Descriptor<P>>;

#[repr(C)]
pub(crate) struct Descriptor<P: Protection> {
    next: RegionLink<P>,
    /// The bytes from this descriptor to the region's base.
    lead_bytes: Word<P>,
    granules: Word<P>,
}

impl<P: Protection> Descriptor<P> {
    /// The region's lead and its end, in bytes.
    #[inline(always)]
    fn extent(&self, journal: &Journal<P>) -> Checked<(usize, u32)> {
        let step = granule(P::ECC);
        let lead_bytes = self.lead_bytes.read(u32::from(u16::MAX), journal)?;
        let granules = self.granules.read(max_region_bytes(P::ECC) as u32 / step, journal)?;
        if P::ECC && (lead_bytes == 0 || granules == 0) {
            return Err(journal.damaged(address_of(self)));
        }
        Ok((lead_bytes as usize, granules * step))
    }
}

pub(super) struct Regions<'a, O: HeapOwner> {
    owner: &'a O,
    arena: Option<Span<O::Protection>>,
    link: &'a RegionLink<O::Protection>,
}

impl<'a, O: HeapOwner> Regions<'a, O> {
    #[inline(always)]
    pub(super) fn of(owner: &'a O) -> Self {
        Self { owner, arena: owner.arena(), link: owner.first_added() }
    }

    /// The next region. Damage takes it off the list, and the caller must then recover.
    #[inline(never)]
    pub(super) fn try_next(
        &mut self,
        journal: &Journal<O::Protection>,
    ) -> Checked<Option<Span<O::Protection>>> {
        if let Some(arena) = self.arena.take() {
            return Ok(Some(arena));
        }
        let start = self.link.read(journal).inspect_err(|Damaged| self.link.set(None))?;
        let Some(start) = start else { return Ok(None) };
        // SAFETY: only `add` stores these links, to descriptors in `'static` memory.
        let descriptor = unsafe { start.as_ref() };
        let (lead_bytes, end) = descriptor.extent(journal).inspect_err(|Damaged| {
            self.link.set(descriptor.next.read(journal).unwrap_or(None));
        })?;
        self.link = &descriptor.next;
        // SAFETY: these are the figures that `add` laid the region out with.
        Ok(Some(unsafe { span_at(start, lead_bytes, end) }))
    }

    /// For a rebuild, which is the recovery. Each error shortens the list, so this ends.
    pub(super) fn next_sound(
        &mut self,
        journal: &Journal<O::Protection>,
    ) -> Option<Span<O::Protection>> {
        loop {
            if let Ok(span) = self.try_next(journal) {
                return span;
            }
        }
    }

    #[inline]
    pub(super) fn next(&mut self, journal: &Journal<O::Protection>) -> Option<Span<O::Protection>> {
        self.try_next(journal).unwrap_or_else(|Damaged| {
            repair::recover(*self.owner);
            self.next_sound(journal)
        })
    }

    /// The regions, each looked up under a lock of its own.
    #[inline]
    pub(super) fn unlocked(mut self) -> impl Iterator<Item = Span<O::Protection>> {
        core::iter::from_fn(move || {
            let owner = *self.owner;
            self.arena.take().or_else(|| owner.locked(|journal| self.next(journal)))
        })
    }
}

/// # Safety
///
/// `start` has a descriptor and control words within `lead_bytes`, then `end` bytes as `Span` asks.
unsafe fn span_at<P: Protection>(
    start: NonNull<Descriptor<P>>,
    lead_bytes: usize,
    end: u32,
) -> Span<P> {
    // SAFETY: the caller vouches for all three parts.
    unsafe { Span::new(start.byte_add(lead_bytes).cast(), end, start.add(1).cast()) }
}

pub(crate) fn overlap(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start < b.end && b.start < a.end
}

/// Where the descriptor goes, the lead and the end, for `memory`.
fn fit_into<O: HeapOwner>(memory: &Range<usize>) -> Result<(usize, usize, u32), RegionErrorKind> {
    let (ecc, step) = (O::Protection::ECC, granule(O::Protection::ECC) as usize);
    if memory.len() > max_region_bytes(ecc) {
        return Err(RegionErrorKind::TooLarge);
    }
    let smallest = step + MIN_BLOCK as usize;
    let words = control_words(O::Fit::KIND, ecc, memory.len().max(smallest) as u32) as usize;
    let skip = memory.start.wrapping_neg() % align_of::<Descriptor<O::Protection>>();
    let own_bytes = skip + size_of::<Descriptor<O::Protection>>() + words * size_of::<u32>();
    let base = own_bytes + memory.start.wrapping_add(own_bytes).wrapping_neg() % step;
    let end = memory.len().saturating_sub(base) / step * step;
    if end < smallest {
        Err(RegionErrorKind::TooSmall)
    } else {
        Ok((skip, base - skip, end as u32))
    }
}

pub(crate) fn add<O: HeapOwner>(
    owner: O,
    memory: &'static mut [MaybeUninit<u8>],
) -> Result<(), RegionError> {
    let mut memory = NonNull::from(memory);
    // SAFETY: the memory is exclusive and `'static`, and is given up here.
    unsafe { try_add(owner, memory) }.map_err(|kind| {
        // SAFETY: after an error the heap keeps no pointer to the memory.
        RegionError::new(kind, unsafe { memory.as_mut() })
    })
}

type AtTail<'a, P> = &'a dyn Fn(&RegionLink<P>, &Journal<P>);

/// # Safety
///
/// After `Ok`, `memory` is the heap's alone, for ever.
unsafe fn try_add<O: HeapOwner>(
    owner: O,
    memory: NonNull<[MaybeUninit<u8>]>,
) -> Result<(), RegionErrorKind> {
    let addresses = memory.addr().get()..memory.addr().get() + memory.len();
    let mut regions = Regions::of(&owner);
    let (mut count, mut bytes) = (0, addresses.len());
    // Passes every region, and does `at_tail` under the same lock that found the list's end.
    let mut walk = |at_tail: AtTail<'_, O::Protection>| loop {
        if count == MAX_REGIONS {
            return Err(RegionErrorKind::TooMany);
        } else if bytes > MAX_FULL_REGIONS * max_region_bytes(O::Protection::ECC) {
            return Err(RegionErrorKind::TooLarge);
        }
        let next = owner
            .locked(|journal| regions.next(journal).ok_or_else(|| at_tail(regions.link, journal)));
        let Ok(span) = next else { return Ok(()) };
        if overlap(&span.addresses(), &addresses) {
            return Err(RegionErrorKind::AlreadyHeld);
        }
        (count, bytes) = (count + 1, bytes.saturating_add(span.addresses().len()));
    };
    walk(&|_, journal| super::open_arena(owner, journal))?;
    let (skip, lead_bytes, end) = fit_into::<O>(&addresses)?;

    // SAFETY: `fit_into` keeps all of this inside the memory, and aligns it. Zeros are an empty
    // descriptor and an empty index.
    let (start, descriptor, span) = unsafe {
        let start = memory.cast::<Descriptor<O::Protection>>().byte_add(skip);
        start.cast::<u8>().write_bytes(0, lead_bytes);
        (start, start.as_ref(), span_at(start, lead_bytes, end))
    };
    descriptor.lead_bytes.set(lead_bytes as u32);
    descriptor.granules.set(end / granule(O::Protection::ECC));
    // No one else can see the region yet, so it needs no lock. A fresh index has no damage.
    let _ =
        blocks::lay_out_from::<O>(&span.locked(&Journal::new()), Region::<O::Protection>::FIRST);
    walk(&|tail, _| {
        tail.set(Some(start));
        owner.totals().holes.add(1);
    })
}
