//! Added regions from a dump. A record holds a pointer, so each gets a new one in front of its copy.

use alloc::vec::Vec;
use core::{ops::Range, ptr::NonNull, sync::atomic::Ordering::Relaxed};

use super::{ANY_ADDED, MAX_REGIONS, RegionLink, RegionRecord};
use crate::{
    FaultKind, Protection,
    dump::{Finding, Reader, Unreadable},
    ecc::address_of,
    heap::{
        descriptor::{IndexShape, MIN_BLOCK_BYTES, granule, max_region_bytes},
        dumped::{HeapPlace, copy_blocks},
        index::FitKind,
    },
};

/// Whether a region of the fit can have these sizes. The heap's code relies on that.
fn is_possible(fit: FitKind, ecc: bool, (granules, index): (u32, IndexShape)) -> bool {
    let sizes = MIN_BLOCK_BYTES / granule(ecc)..max_region_bytes(ecc) as u32 / granule(ecc);
    sizes.contains(&granules) && {
        let least = fit.shape(ecc, (granules + 1) * granule(ecc));
        let maps = if least.maps > 0 { least.maps.max(index.roots.div_ceil(u32::BITS)) } else { 0 };
        index.roots >= least.roots && index.maps == maps
    }
}

/// The granules and the index of the region whose record is at `address`, unless that is damaged.
fn read_record<P: Protection>(
    reader: &Reader<'_, P>,
    fit: FitKind,
    address: u32,
    sizes_at: u32,
) -> Result<Option<(u32, IndexShape)>, Unreadable> {
    let (first_word, sizes) = (reader.words(address, 1)?[0], reader.words(sizes_at, 2)?);
    // SAFETY: zeros are a valid record, and they last as long as the reader.
    let record: &RegionRecord<P> =
        unsafe { reader.zeros(size_of::<RegionRecord<P>>(), 0, 1).cast().as_ref() };
    reader.note_origin(address_of(record), 1, address);
    reader.note_origin(address_of(&record.granules), 2 * size_of::<u32>(), sizes_at);
    record.granules.set_bits(sizes[0]);
    record.shape.set_bits(sizes[1]);
    let has_canary = P::ECC || first_word == !address;
    let sizes = record.read(&reader.log).ok();
    reader.drain_log();
    Ok(sizes.filter(|&sizes| has_canary && is_possible(fit, P::ECC, sizes)))
}

/// Copies every added region, and links the first to `link`. Returns the device's memory of each, and whether
/// those are all.
pub(in crate::heap) fn copy_added<'r, P: Protection>(
    reader: &'r Reader<'_, P>,
    fit: FitKind,
    place: HeapPlace,
    mut link: &'r RegionLink<P>,
) -> Result<(Vec<Range<u32>>, bool), Unreadable> {
    let (mut found, mut link_at) = (Vec::<Range<u32>>::new(), place.first_added);
    let granule = granule(P::ECC);
    while let Some(address) = reader.pointer(link_at)? {
        if !address.is_multiple_of(4) {
            return Err(Unreadable::Foreign);
        }
        let next_at = address.wrapping_add(if P::ECC { 0 } else { size_of::<u32>() as u32 });
        let sizes_at = next_at.wrapping_add(Reader::<P>::LINK_BYTES);
        let is_new = found.len() < MAX_REGIONS && !found.iter().any(|it| it.start == address);
        let Some((granules, index)) =
            read_record(reader, fit, address, sizes_at)?.filter(|_| is_new)
        else {
            reader.report(Finding::new(FaultKind::DamagedBookkeeping, address));
            return Ok((found, false));
        };
        let (index_at, index_bytes) =
            (sizes_at + 2 * size_of::<u32>() as u32, 4 * index.words(P::ECC));
        reader.require(index_at, (index_bytes + granule) as usize)?;
        let (base, bytes) =
            ((index_at + index_bytes).next_multiple_of(granule), (granules + 1) * granule);
        let lead = RegionRecord::<P>::lead_bytes(0, index);
        let blocks = base..base.checked_add(bytes).ok_or(Unreadable::Foreign)?;
        let (record, end) = copy_blocks(reader, place, lead, blocks)?;
        let record: NonNull<RegionRecord<P>> = record.cast();
        // SAFETY: the lead is zeros, starts on a granule, and has room for a record and the index.
        let copy = unsafe {
            reader.copy_to(record.add(1).cast(), index_at, index_bytes as usize)?;
            record.as_ref()
        };
        copy.write(granules, index);
        link.set(Some(record));
        ANY_ADDED.store(u32::MAX, Relaxed);
        found.push(address..end);
        (link, link_at) = (&copy.next, next_at);
    }
    Ok((found, true))
}
