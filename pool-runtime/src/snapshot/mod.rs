//! All that a dump tells of one set: its status, what a check finds, and its blocks.

#![allow(missing_docs, reason = "only `cargo-pools` uses it")]

mod classes;
mod layout;

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};
use core::fmt;

use self::classes::ClassPool;
pub use self::layout::{NoteError, SetLayout};
use crate::{
    AccountStatus, BestFit, ClassStatus, Ecc, Fault, FaultKind, FirstFit, Fit, HeapStatus,
    Protection, Tlsf,
    dump::{Area, Caller, Dump, Finding, POINTER_BYTES, Reader, Unreadable, Use},
    ecc::MovedPlain,
    heap::{DumpedHeap, FitKind, HeapPlace},
    layers::{accounts::dumped_status, debug::DumpedDebug},
    layout::control::Part,
    report::status::{RECENT_FAULTS, View, account, table},
};

/// The addresses of a set's statics.
#[derive(Clone, Copy, Debug)]
pub struct Statics {
    pub control: u32,
    pub storage: u32,
    /// `None` in a firmware that seals and scrubs nothing.
    pub check_words: Option<u32>,
    /// That of the runtime's `POOL_ANCHOR`.
    pub anchor: u32,
}

pub struct Snapshot {
    /// What `pool_status!()` would print.
    pub table: String,
    /// The recent faults in the firmware's own log, oldest first.
    pub logged: Vec<Finding>,
    /// Whether the firmware has met damage past repair, or a memory bug.
    pub has_met_damage: bool,
    /// What a check and a pass of the scrubber would find now.
    pub found: Vec<Finding>,
    pub areas: Vec<Area>,
    /// Whether damage hides no region.
    pub has_every_region: bool,
    /// Whether a call held the lock, which only `debug` can tell.
    pub is_locked: bool,
    /// Whether the control is all zeros, as at start-up.
    pub is_untouched: bool,
    pub callers: BTreeMap<u32, Caller>,
}

impl SetLayout {
    /// If `is_halfway`, a call was changing the set, so the table does not count what looks like damage.
    pub fn read(
        &self,
        dump: &dyn Dump,
        statics: Statics,
        is_halfway: bool,
    ) -> Result<Snapshot, Unreadable> {
        let options = self.outline.options;
        let read = match (options.is_coded, options.fit) {
            (true, FitKind::Tlsf) => read::<Tlsf, Ecc>,
            (true, FitKind::Best) => read::<BestFit, Ecc>,
            (true, FitKind::First) => read::<FirstFit, Ecc>,
            (false, FitKind::Tlsf) => read::<Tlsf, MovedPlain>,
            (false, FitKind::Best) => read::<BestFit, MovedPlain>,
            (false, FitKind::First) => read::<FirstFit, MovedPlain>,
        };
        read(self, dump, statics, is_halfway)
    }
}

struct SetReader<'r, P: Protection> {
    reader: &'r Reader<'r, P>,
    layout: &'r SetLayout,
    statics: Statics,
    debug: Option<DumpedDebug<'r, P>>,
}

struct Table<'a>(View<'a>, &'a [AccountStatus]);

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write_figures(f, self.0, "heap")?;
        if !self.1.is_empty() {
            account::write(f, self.1)?;
        }
        table::write_faults(f, self.0)
    }
}

impl<'r, P: Protection> SetReader<'r, P> {
    /// The address of an item in the control.
    fn item(&self, part: Part, index: usize) -> u32 {
        self.statics
            .control
            .wrapping_add(part.offset.wrapping_add(index.wrapping_mul(part.item_bytes)) as u32)
    }

    fn heap<F: Fit>(&self) -> Result<Option<DumpedHeap<'r, F, P>>, Unreadable> {
        let outline = &self.layout.outline;
        let place = HeapPlace {
            first_added: self.item(outline.control.first_added, 0),
            totals: self.item(outline.control.totals, 0),
            arena_words: self.item(outline.control.arena_words, 0),
            arena: self.statics.storage.wrapping_add(outline.arena_offset as u32),
            arena_bytes: outline.arena_bytes as u32,
            line_bytes: outline.options.align,
            has_trailers: self.debug.is_some(),
        };
        outline.options.has_heap.then(|| DumpedHeap::read(self.reader, place)).transpose()
    }

    /// `logged` is the firmware's log, which the faults that the figures have met would join.
    fn table(
        &self,
        (classes, heap): (&[ClassStatus], Option<HeapStatus>),
        logged: &[Finding],
        counts: [usize; 3],
        is_halfway: bool,
    ) -> Result<String, Unreadable> {
        let too_large = self.reader.count(self.item(self.layout.outline.control.too_large, 0))?;
        let SetLayout { outline, accounts, accounts_at, .. } = self.layout;
        let state = self
            .statics
            .control
            .wrapping_add((outline.control.bytes + accounts_at * POINTER_BYTES) as u32);
        let accounts = dumped_status(self.reader, state, accounts)?;
        let met = if is_halfway { Vec::new() } else { self.reader.findings() };
        let met = Vec::from_iter(met.into_iter().filter(|_| P::ECC));
        let corrections = met.iter().filter(|it| it.is_correction()).count();
        let [corrected, uncorrectable, bad_frees] = counts;
        let (corrected, uncorrectable) =
            (corrected + corrections, uncorrectable + met.len() - corrections);
        let view = View {
            classes,
            heap,
            too_large,
            corrected,
            uncorrectable,
            bad_frees,
            recent_faults: &[],
        };
        let mut text = format!("{}", Table(view, &accounts));
        let faults = [logged, &met].concat();
        for &fault in &faults[faults.len().saturating_sub(RECENT_FAULTS)..] {
            let plain = || format!("{}", Fault::new(fault.kind, fault.address as usize));
            text += "\n  ";
            text += &self.debug.as_ref().map_or_else(plain, |debug| debug.describe(fault));
        }
        text.extend(
            self.debug.iter().map(|debug| format!("\nmemory bugs: {}", debug.bugs_found())),
        );
        Ok(text)
    }

    /// The coded words that no figure and no walk reads.
    fn check_idle_words(&self) -> Result<(), Unreadable> {
        let control = &self.layout.outline.control;
        for part in [control.chunk_map, control.growth, control.cursor] {
            for offset in (0..part.len * part.item_bytes).step_by(size_of::<u32>()) {
                self.reader.count(self.item(part, 0) + offset as u32)?;
            }
        }
        Ok(())
    }

    /// Damage seldom reaches the control, and hardly ever in two places.
    fn require_own(&self, found: &[Finding], areas: &[Area]) -> Result<(), Unreadable> {
        let is_in_control = |it: &&Finding| {
            it.kind == FaultKind::DamagedBookkeeping
                && (it.address.wrapping_sub(self.statics.control) as usize)
                    < self.layout.outline.control.tags.offset
        };
        let in_control = found.iter().filter(is_in_control).count() as u32;
        let is_lost = |area: &Area| {
            !area.spans.is_empty() && area.spans.iter().all(|it| it.state == Use::Unknown)
        };
        self.reader.add_oddities(
            in_control + u32::from(P::ECC && in_control > 0 && areas.iter().any(is_lost)),
        );
        self.reader.require_own()
    }
}

/// Takes the chunks out of a region's blocks.
fn mark_chunks<P: Protection>(region: &mut Area, pools: &[ClassPool<'_, P>]) {
    for start in pools.iter().filter_map(|pool| pool.chunk) {
        if let Some(span) = region.span_at(start).filter(|span| span.state == Use::Used) {
            span.state = Use::Chunk;
            region.blocks.retain(|block| block.address != start);
        }
    }
}

/// Under `debug`, puts the program's blocks in place of the heap's.
fn mark_own_blocks(region: &mut Area, live: Vec<crate::dump::Block>, resting: &[u32]) {
    region
        .spans
        .iter_mut()
        .filter(|span| span.state == Use::Used)
        .for_each(|span| span.state = Use::Unknown);
    let heap_blocks = core::mem::replace(&mut region.blocks, live);
    let live = Vec::from_iter(region.blocks.iter().map(|block| (block.address, Use::Used)));
    for (address, state) in resting.iter().map(|&it| (it, Use::Free)).chain(live) {
        let is_whole =
            |start: u32| heap_blocks.binary_search_by_key(&start, |it| it.address).is_ok();
        if let Some(span) = region
            .span_at(address)
            .filter(|span| is_whole(span.address + crate::heap::HEADER_BYTES))
        {
            span.state = state;
        }
    }
}

/// The figures come before the checks, as those repair more than the firmware's `status` would.
fn read<F: Fit, P: Protection>(
    layout: &SetLayout,
    dump: &dyn Dump,
    statics: Statics,
    is_halfway: bool,
) -> Result<Snapshot, Unreadable> {
    let (reader, mut logged) = Reader::<P>::new(dump, statics.control)?;
    reader.require(statics.control, layout.control_bytes)?;
    let places = [statics.control, statics.storage, statics.anchor];
    let debug =
        layout.debug.map(|build| DumpedDebug::read(&reader, build, &layout.outline, places));
    let set = SetReader { reader: &reader, layout, statics, debug: debug.transpose()? };
    set.debug.iter().for_each(|debug| debug.add_origins(&mut logged));
    let counts = reader.log.snapshot();
    let mut pools = set.declared_pools()?;
    // Noise must not lead to a region or a chunk.
    reader.require_own()?;
    let heap = set.heap::<F>()?;
    pools.extend(set.chunk_pools()?);

    let classes = (0..layout.classes.len()).map(|position| set.class_status(position, &pools));
    let classes = classes.collect::<Result<Vec<ClassStatus>, Unreadable>>()?;
    let (options, mut marked) = (layout.outline.options, Vec::new());
    let heap_status = heap.as_ref().map(|heap| {
        let mut status = heap.get().status(options.align);
        if let Some(debug) = &set.debug {
            (marked, status) = debug.find_marked(heap, status, options.align);
        }
        let overhead = options.margins.hole_overhead(options.align.max(8));
        HeapStatus { largest_free: status.largest_free.saturating_sub(overhead), ..status }
    });
    let is_locked = set.debug.as_ref().is_some_and(DumpedDebug::is_locked);
    let totals = [counts.corrected, counts.uncorrectable, counts.bad_frees];
    let table = set.table((&classes, heap_status), &logged, totals, is_halfway || is_locked)?;

    let own_blocks = Vec::from_iter(
        marked.into_iter().filter_map(|it| Some(set.debug.as_ref()?.check_region(it))),
    );
    set.check_idle_words()?;
    let mut areas = Vec::from_iter(pools.iter().map(|pool| set.check_pool(pool)));
    let mut regions = heap.as_ref().map(DumpedHeap::check).unwrap_or_default();
    regions.iter_mut().for_each(|region| mark_chunks(region, &pools));
    for block in regions.iter_mut().flat_map(|region| &mut region.blocks) {
        block.size -= options.margins.tail_bytes as u32;
    }
    for (region, (live, resting)) in regions.iter_mut().zip(own_blocks) {
        mark_own_blocks(region, live, &resting);
    }
    areas.extend(regions);
    let found = reader.findings();
    set.require_own(&found, &areas)?;

    let mut callers = BTreeMap::new();
    if let Some(debug) = &set.debug {
        let of_blocks = areas.iter().flat_map(|area| &area.blocks).map(|block| block.caller);
        for key in
            logged.iter().chain(&found).flat_map(|it| [it.taken_by, it.freed_by]).chain(of_blocks)
        {
            callers.entry(key).or_insert_with(|| debug.caller(key));
        }
    }
    let has_met_damage =
        counts.uncorrectable > 0 || set.debug.as_ref().is_some_and(|it| it.bugs_found() > 0);
    let is_untouched =
        reader.words(statics.control, layout.control_bytes / 4)?.iter().all(|&word| word == 0);
    let has_every_region = heap.is_none_or(|heap| heap.has_every_region);
    Ok(Snapshot {
        table,
        logged,
        has_met_damage,
        found,
        areas,
        has_every_region,
        is_locked,
        is_untouched,
        callers,
    })
}
