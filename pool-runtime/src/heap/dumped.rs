//! A heap from a dump.
//!
//! With ECC no word of a region depends on its address. Without, links and keys do: the copy keeps the device's
//! address of its first header in the padding in front of that, and is read as `MovedPlain`.

use alloc::{boxed::Box, vec::Vec};
use core::{marker::PhantomData, ops::Range, ptr::NonNull};

use super::{
    Fit, HeapRef, RegionDescriptor, RegionLink, Totals,
    added::dumped::copy_added,
    block::Units,
    descriptor::{HEADER_BYTES, granule},
    inspect::for_each_used,
    region::Region,
};
use crate::{
    Protection,
    dump::{Alone, Area, AreaKind, Block, Reader, Span, Unreadable, Use},
    owner::lock,
};

/// Where a heap's parts are in the device.
#[derive(Clone, Copy)]
pub(crate) struct HeapPlace {
    pub(crate) first_added: u32,
    pub(crate) totals: u32,
    pub(crate) arena_words: u32,
    pub(crate) arena: u32,
    /// 0, or as `HeapRef::new` asks.
    pub(crate) arena_bytes: u32,
    /// A power of two, to which the copies are aligned as the device's regions are.
    pub(crate) line_bytes: usize,
    /// Whether each region has `debug`'s trailer.
    pub(crate) has_trailers: bool,
}

/// Copies a region's granules and its trailer behind `lead` zeros. Returns those, and the device's end of it all.
pub(super) fn copy_blocks<P: Protection>(
    reader: &Reader<'_, P>,
    place: HeapPlace,
    lead: usize,
    granules: Range<u32>,
) -> Result<(NonNull<u8>, u32), Unreadable> {
    let granule = granule(P::ECC);
    let trailer_bytes =
        if place.has_trailers { (granules.len() / granule as usize - 1).div_ceil(4) } else { 0 };
    let len = granules.len() + trailer_bytes;
    reader.require(granules.start, len)?;
    if !granules.start.is_multiple_of(granule) {
        return Err(Unreadable::Foreign);
    }
    let start =
        reader.zeros(lead + len, granules.start.wrapping_sub(lead as u32), place.line_bytes);
    // SAFETY: the zeros are new and have room for both, and the first granule starts with padding.
    unsafe {
        reader.copy_to(start.add(lead), granules.start, len)?;
        if P::IS_MOVED {
            start.add(lead).cast().write(granules.start + granule - HEADER_BYTES);
        }
    }
    Ok((start, granules.start + len as u32))
}

pub(crate) struct DumpedHeap<'r, F, P: Protection> {
    reader: &'r Reader<'r, P>,
    head: Box<RegionDescriptor>,
    /// The device's memory of each region.
    regions: Vec<Range<u32>>,
    /// Whether damage hides no region.
    pub(crate) has_every_region: bool,
    fit: PhantomData<F>,
}

impl<'r, F: Fit, P: Protection> DumpedHeap<'r, F, P> {
    pub(crate) fn read(reader: &'r Reader<'r, P>, place: HeapPlace) -> Result<Self, Unreadable> {
        let (mut regions, mut arena) = (Vec::new(), None);
        if let bytes @ 1.. = place.arena_bytes as usize {
            reader.require(place.arena, bytes)?;
            let words = reader.copy(place.arena_words, 4 * F::FIT.arena_words(P::ECC, bytes))?;
            let (start, end) =
                copy_blocks(reader, place, 0, place.arena..place.arena + place.arena_bytes)?;
            arena = Some((words.cast(), NonNull::slice_from_raw_parts(start, bytes)));
            regions.push(place.arena..end);
        }
        let totals = reader.copy(place.totals, size_of::<Totals<P>>())?.cast();
        let link = reader.zeros(size_of::<RegionLink<P>>(), 0, 1).cast();
        // SAFETY: zeros are a null link, and they last as long as the reader.
        let (added, has_every_region) =
            copy_added(reader, F::FIT, place, unsafe { link.as_ref() })?;
        regions.extend(added);
        let head = Box::new(HeapRef::<F, P, Alone>::head(
            NonNull::from(&*reader.log),
            totals,
            link,
            arena,
        ));
        let heap = Self { reader, head, regions, has_every_region, fit: PhantomData };
        if !P::ECC && has_every_region && !heap.has_possible_totals() {
            reader.add_oddities(2);
        }
        Ok(heap)
    }

    /// The copy may break the heap's invariants, so only its figures and its checks may be asked for. Those
    /// trust no word.
    pub(crate) fn get(&self) -> HeapRef<'_, F, P, Alone> {
        // SAFETY: the copies have these sizes, are this heap's alone, and outlive it.
        unsafe { HeapRef::new(&self.head) }
    }

    /// Without ECC, whether the totals could be this heap's.
    fn has_possible_totals(&self) -> bool {
        let bytes: usize = self.regions.iter().map(|it| it.len()).sum();
        let (census, peak) = lock(self.get(), |locked| locked.read_totals());
        let counts =
            [census.used_blocks, census.holes].map(|count| count.saturating_mul(granule(false)));
        let sizes = [census.used_units, peak];
        sizes.into_iter().chain(counts).all(|it| it as usize <= bytes)
            && sizes.iter().all(|it| it.is_multiple_of(granule(false)))
    }

    /// Checks the heap, and lists each region's blocks.
    pub(crate) fn check(&self) -> Vec<Area> {
        let walk = || lock(self.get(), |locked| locked.check());
        // With ECC, damage has led to a rebuild.
        let is_sound = self.reader.check(walk) || (P::ECC && self.reader.check(walk));
        let mut areas = Vec::new();
        let _: Result<(), ()> = lock(self.get(), |locked| {
            locked.try_each_region(|region| {
                let (kind, memory) =
                    (AreaKind::Region(areas.len()), self.regions.get(areas.len()).ok_or(())?);
                let mut area =
                    Area { kind, memory: memory.clone(), spans: Vec::new(), blocks: Vec::new() };
                self.list(region, is_sound, &mut area);
                areas.push(area);
                Ok(())
            })
        });
        areas
    }

    fn list(&self, region: Region<'_, P>, is_sound: bool, area: &mut Area) {
        let (first, fence) =
            (self.reader.origin_of(region.descriptor.first.addr()), region.fence().ok());
        let address_of = |at| first + Units::<P>::to_bytes(region.first().distance_to(at)) as u32;
        let mut listed_to = first;
        let mut add = |end: u32, state| {
            if end > listed_to {
                area.spans.push(Span { address: listed_to, bytes: end - listed_to, state });
                listed_to = end;
            }
        };
        let visit = |block: super::block::Span| {
            let (start, end) = (address_of(block.at), address_of(block.end()));
            add(start, Use::Free);
            if fence.is_some_and(|fence| fence.size > 0 && fence.at == block.at) {
                return add(end, Use::Unknown);
            }
            add(end, Use::Used);
            let address = start + HEADER_BYTES;
            area.blocks.push(Block { address, size: end - address, is_sealed: false, caller: 0 });
        };
        // SAFETY: the region has this fit.
        unsafe { for_each_used::<F, P>(region, visit) };
        add(address_of(region.end()), if is_sound { Use::Free } else { Use::Unknown });
    }
}
