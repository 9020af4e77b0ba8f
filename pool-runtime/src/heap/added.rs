//! Added regions, and the walk over all of a heap's regions: the declared arena, then those in order.
//!
//! An added region carries its own bookkeeping, sized to it:
//!
//! ```text
//! | record | roots | control words | maps | blocks ... |
//! ```
//!
//! Only damage takes a region off the list, and its record stays where it is. So a walk can leave the
//! lock between two regions.

#[cfg(feature = "inspect")]
pub(super) mod dumped;

use core::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use super::{
    descriptor::{IndexShape, MIN_BLOCK_BYTES, RegionDescriptor, granule, max_region_bytes},
    index::{FitKind, list::MAX_ROOTS},
    region::Region,
};
use crate::{
    Ecc, NoEcc, Protection, RegionErrorKind,
    ecc::{Checked, FaultLog, Pointer, Word, address_of, an_code::CONFIRMED_MAX},
};

pub(crate) const MAX_REGIONS: usize = 16;

/// All ones once any heap has had a region added, so that no flip or burst clears it. A firmware that
/// adds none never writes it, so the optimiser drops it, and the code for added regions with it.
static ANY_ADDED: AtomicU32 = AtomicU32::new(0);

/// A heap's lock orders this with its own `append`.
#[inline]
pub(super) fn any_added() -> bool {
    ANY_ADDED.load(Relaxed) != 0
}

pub(crate) type RegionLink<P> = Pointer<P, RegionRecord<P>>;

/// What an added region's descriptor is made from.
///
/// Without ECC the two words are its granules and its index's shape. With ECC the second also has the
/// granules' upper half, so that each is small enough for a correction to be sure. Each is then stored
/// plus one, so that a zeroed word is no size.
#[repr(C)]
pub(crate) struct RegionRecord<P: Protection> {
    /// An overrun of whatever lies in front of the region changes this first. The common calls do not read it.
    canary: P::IfPlain<Word<P>>,
    next: RegionLink<P>,
    granules: Word<P>,
    shape: Word<P>,
}

const ROOT_BITS: u32 = MAX_ROOTS.ilog2();
const SHAPE_BITS: u32 = ROOT_BITS + 3;
const MAX_LOW_WORD: u32 = 1 << 16;
const MAX_HIGH_WORD: u32 = (max_region_bytes(true) as u32 / granule(true)) >> 16 << SHAPE_BITS;
const _: () = assert!(MAX_LOW_WORD <= CONFIRMED_MAX && MAX_HIGH_WORD <= CONFIRMED_MAX);

impl<P: Protection> RegionRecord<P> {
    /// The region's granules and its index's shape, unless a word needs repair.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn peek(&self) -> Option<(u32, IndexShape)> {
        let (mut granules, mut shape) = (self.granules.peek(), self.shape.peek());
        if P::ECC {
            let (low, high) = (granules.wrapping_sub(1), shape.wrapping_sub(1));
            if low >= MAX_LOW_WORD || high >= MAX_HIGH_WORD {
                return None;
            }
            (granules, shape) = (high >> SHAPE_BITS << 16 | low, high % (1 << SHAPE_BITS));
        }
        Some((granules, IndexShape { roots: shape % MAX_ROOTS, maps: shape >> ROOT_BITS }))
    }

    #[inline]
    fn is_overrun(&self) -> bool {
        self.canary.as_ref().iter().any(|it| it.bits() != !address_of(self) as u32)
    }

    /// As `peek`, with repairs.
    fn read(&self, log: &FaultLog<P>) -> Checked<(u32, IndexShape)> {
        self.granules.read_compactly(MAX_LOW_WORD, log)?;
        self.shape.read_compactly(MAX_HIGH_WORD, log)?;
        let Some(sizes) = self.peek() else { return Err(log.damaged(address_of(self))) };
        Ok(sizes)
    }

    fn write(&self, granules: u32, index: IndexShape) {
        let shape = index.maps << ROOT_BITS | index.roots;
        if P::ECC {
            self.granules.set(granules % MAX_LOW_WORD + 1);
            self.shape.set((granules >> 16 << SHAPE_BITS | shape) + 1);
        } else {
            self.canary.as_ref().iter().for_each(|it| it.set(!address_of(self) as u32));
            self.granules.set(granules);
            self.shape.set(shape);
        }
    }

    /// The bytes from a record at `address` to the first granule behind its region's index.
    #[inline]
    const fn lead_bytes(address: usize, index: IndexShape) -> usize {
        let own = size_of::<Self>().wrapping_add((index.words(P::ECC) as usize) << 2);
        own.wrapping_add(address.wrapping_add(own).wrapping_neg() % granule(P::ECC) as usize)
    }

    /// The descriptor of the region that starts with `record`, in the heap of `head`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn describe(
        record: NonNull<Self>,
        head: &RegionDescriptor,
        (granules, index): (u32, IndexShape),
    ) -> RegionDescriptor {
        let record = record.as_ptr();
        let base = record.cast::<u8>().wrapping_add(Self::lead_bytes(record.addr(), index));
        let region = head.over(P::ECC, (record.wrapping_add(1).cast(), index), (base, granules));
        RegionDescriptor { head, ..region }
    }
}

impl FitKind {
    /// The bytes in front of the blocks of an added region of `bytes`, if that starts on a granule.
    pub const fn added_lead_bytes(self, ecc: bool, bytes: usize) -> usize {
        let index = self.shape(ecc, bytes as u32);
        if ecc {
            RegionRecord::<Ecc>::lead_bytes(0, index)
        } else {
            RegionRecord::<NoEcc>::lead_bytes(0, index)
        }
    }
}

/// What a link leads to, as far as can be told without a repair.
pub(super) enum Peeked<P: Protection> {
    /// With the link to the next.
    Region(RegionDescriptor, NonNull<RegionLink<P>>),
    End,
    Damage,
}

/// The common case of [`RegionWalk::describe`].
///
/// # Safety
///
/// `link` is one of the links of the heap of `head`, whose lock is held.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn peek<P: Protection>(
    head: &RegionDescriptor,
    link: NonNull<RegionLink<P>>,
) -> Peeked<P> {
    // SAFETY: the lock is held, and only `append` stores these links, to records that `prepare` wrote.
    let (start, record) = unsafe {
        match link.as_ref().peek() {
            Some(start) => (start, start.as_ref()),
            None if link.as_ref().is_null() => return Peeked::End,
            None => return Peeked::Damage,
        }
    };
    let Some(sizes) = record.peek() else { return Peeked::Damage };
    Peeked::Region(RegionRecord::describe(start, head, sizes), NonNull::from(&record.next))
}

/// A place among a heap's regions.
pub(super) struct RegionWalk<'h> {
    head: &'h RegionDescriptor,
    /// The `RegionLink` that leads to the current region, unless that is the arena.
    link: Option<NonNull<()>>,
    /// The link to the region after the one that was last described.
    next: NonNull<()>,
    added: MaybeUninit<RegionDescriptor>,
}

impl<'h> RegionWalk<'h> {
    /// At the heap's first region.
    #[inline]
    pub(super) fn new(head: &'h RegionDescriptor) -> Self {
        let link = (head.granules == 0).then_some(head.first_added);
        Self { head, link, next: head.first_added, added: MaybeUninit::uninit() }
    }

    #[inline]
    pub(super) fn is_at_arena(&self) -> bool {
        self.link.is_none()
    }

    /// Moves on from the arena, or from the region that was last described.
    #[inline]
    pub(super) fn advance(&mut self) {
        self.link = Some(self.next);
    }

    /// The current region's descriptor, which lasts until the walk is next used. It is `None` past the
    /// last region. With ECC, damage takes a region off the list, and the caller must then recount the
    /// totals.
    ///
    /// # Safety
    ///
    /// The heap has this protection, and its lock is held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn describe<P: Protection>(
        &mut self,
    ) -> Checked<Option<NonNull<RegionDescriptor>>> {
        match self.link {
            None => Ok(Some(self.head.into())),
            // SAFETY: it is one of the heap's links, and the lock is held.
            Some(link) if any_added() => unsafe { self.describe_added::<P>(link.cast().as_ref()) },
            Some(_) => Ok(None),
        }
    }

    /// # Safety
    ///
    /// As for `describe`, and `link` is one of the heap's.
    #[inline(never)]
    unsafe fn describe_added<P: Protection>(
        &mut self,
        link: &RegionLink<P>,
    ) -> Checked<Option<NonNull<RegionDescriptor>>> {
        // SAFETY: that is the log's type, and the lock is held.
        let log = unsafe { self.head.log.cast::<FaultLog<P>>().as_ref() };
        let Some(start) = link.read_or_forget(log)? else { return Ok(None) };
        // SAFETY: only `append` stores these links, to records that `prepare` wrote.
        let record = unsafe { start.as_ref() };
        if const { !P::ECC } && record.is_overrun() {
            return Err(log.damaged(address_of(record)));
        }
        let sizes = match record.read(log) {
            Ok(sizes) => sizes,
            Err(damaged) => {
                link.set(record.next.read_or_forget(log).unwrap_or(None));
                return Err(damaged);
            }
        };
        self.next = NonNull::from(&record.next).cast();
        Ok(Some(self.added.write(RegionRecord::describe(start, self.head, sizes)).into()))
    }

    /// Makes `region` the last.
    ///
    /// # Safety
    ///
    /// `describe` found the end under the lock that is still held, and `prepare` made `region`.
    pub(super) unsafe fn append<P: Protection>(&self, region: &Prepared<P>) {
        let descriptor = RegionRecord::describe(region.record, self.head, region.sizes);
        // SAFETY: the region is empty, the walk is at the last link, and the lock is held.
        unsafe {
            Region::<P>::new(&descriptor).mark_untouched();
            self.next.cast::<RegionLink<P>>().as_ref().set(Some(region.record));
        }
        ANY_ADDED.store(u32::MAX, Relaxed);
    }
}

/// Memory that has the record and the control words of an empty region, and is in no heap yet.
pub(super) struct Prepared<P: Protection> {
    record: NonNull<RegionRecord<P>>,
    sizes: (u32, IndexShape),
}

/// The first payload and the room for blocks are multiples of `grain_bytes`, a power of two.
///
/// # Safety
///
/// `memory` may be written.
pub(super) unsafe fn prepare<P: Protection>(
    fit: FitKind,
    memory: NonNull<[MaybeUninit<u8>]>,
    grain_bytes: usize,
) -> Result<Prepared<P>, RegionErrorKind> {
    if memory.len() > max_region_bytes(P::ECC) {
        return Err(RegionErrorKind::TooLarge);
    }
    let address = memory.addr().get();
    // Where links are addresses, the very highest are those of roots.
    let len = memory.len().min((usize::MAX - MAX_ROOTS as usize).saturating_sub(address));
    let index = fit.shape(P::ECC, len as u32);
    let mut skip = address.wrapping_neg() % align_of::<RegionRecord<P>>();
    let lead = RegionRecord::<P>::lead_bytes(address.wrapping_add(skip), index);
    // This moves the record by whole granules, so the lead stays as it is.
    let to_payload = lead + granule(P::ECC) as usize;
    skip += address.wrapping_add(skip + to_payload).wrapping_neg() & (grain_bytes - 1);
    let room = len.saturating_sub(skip + to_payload) & !(grain_bytes - 1);
    let granules = room as u32 / granule(P::ECC);
    if granules < MIN_BLOCK_BYTES / granule(P::ECC) {
        return Err(RegionErrorKind::TooSmall);
    }
    // SAFETY: all of this is inside the memory, and aligned. Zeros are a valid record.
    unsafe {
        let record = memory.cast::<RegionRecord<P>>().byte_add(skip);
        record.cast::<u8>().write_bytes(0, lead);
        record.as_ref().write(granules, index);
        Ok(Prepared { record, sizes: (granules, index) })
    }
}
