//! The program's blocks inside those of a dump's pools and regions, and the bugs that they show.

use alloc::vec::Vec;
use core::mem;

use super::DumpedDebug;
use crate::{
    ClassStatus, FaultKind, Fit, HeapStatus, Protection,
    dump::{self, Area, Finding, Use},
    heap::DumpedHeap,
    layers::debug::{
        block::{Block, Field, Guard, Remains},
        figures::Gain,
        map::{HeapBlock, Spot},
        options::HEADER_BYTES,
        origin::{Origin, Origins},
    },
    owner::lock,
    pool::DumpedPool,
};

/// The marked blocks of one region, with the device's address of each. One whose extent is damaged is `None`.
pub(crate) struct Marked(Vec<(u32, Option<HeapBlock>)>);

/// A header's words are stored XOR their block's address. Doing this twice undoes it.
fn rekey(block: Block, address: u32, fields: &[Field]) {
    for &field in fields {
        block.store(field, block.load(field) ^ block.address() as u32 ^ address);
    }
}

const LIVE_FIELDS: &[Field] = &[Field::First, Field::Second];
const FREED_FIELDS: &[Field] = &[Field::First, Field::Second, Field::Third];

impl<P: Protection> DumpedDebug<'_, P> {
    fn report(&self, kind: FaultKind, address: u32, size: Option<usize>, origins: Origins) {
        let (taken_by, freed_by) = (origins.taken.number(), origins.freed.number());
        self.reader.report(Finding {
            kind,
            address,
            size: size.map(|it| it as u32),
            taken_by,
            freed_by,
        });
    }

    /// `None` if the block is idle. `overrun` says whether one has come this far, and then whether it goes on.
    fn check_live(&self, block: Block, address: u32, overrun: &mut bool) -> Option<dump::Block> {
        let (size, origin) = match block.label() {
            None if block.is_idle() => return None,
            Some(label) => {
                let has_run_over = block.has_run_over(label);
                if has_run_over {
                    self.report(
                        FaultKind::Overrun,
                        address,
                        Some(label.size),
                        Origins::of_live(label.origin),
                    );
                }
                *overrun = has_run_over || label.guard == Guard::REPORTED;
                (label.size, label.origin)
            }
            None => {
                let Remains { origin, size, is_front_guard_whole } = block.remains();
                let taken = origin.map_or(Origin::UNKNOWN, |(origin, _)| origin);
                let kind = match (origin, is_front_guard_whole) {
                    (None, _) if *overrun => None,
                    (Some(_), true) => Some(FaultKind::Overrun),
                    (None, true) => Some(FaultKind::DamagedBookkeeping),
                    (_, false) => Some(FaultKind::Underrun),
                };
                kind.inspect(|&kind| self.report(kind, address, None, Origins::of_live(taken)));
                *overrun = kind.is_none_or(|kind| kind == FaultKind::Overrun);
                (
                    size.filter(|_| origin.is_some()).map_or(block.capacity(), |(size, _)| size),
                    taken,
                )
            }
        };
        Some(dump::Block { address, size: size as u32, is_sealed: false, caller: origin.number() })
    }

    fn check_freed(&self, block: Block, address: u32, overrun: &mut bool) {
        let origins = block.origins();
        *overrun &= origins.is_none();
        // SAFETY: a copy has no owner, and all of it is initialised.
        if self.build.fills && !*overrun && unsafe { block.was_written(0..block.capacity()) } {
            self.report(
                FaultKind::WriteAfterFree,
                address,
                None,
                origins.unwrap_or(Origins::UNKNOWN),
            );
        }
    }

    /// As `RestingSupplier::pool_status`, for a pool that was read with its queue's words.
    pub(crate) fn pool_status(&self, pool: &DumpedPool<'_, P>) -> ClassStatus {
        let status = pool.linked.status();
        // SAFETY: the pool has the words of a queue.
        let queue_peak = unsafe { pool.linked.queue_peak() };
        ClassStatus { peak: status.used.max(queue_peak as usize), ..status }
    }

    /// Puts the program's blocks in place of a pool's strides, which have room for `block_size` and the margins.
    pub(crate) fn check_pool(&self, pool: &DumpedPool<'_, P>, block_size: usize, area: &mut Area) {
        let (mut strides, mut overrun) = (mem::take(&mut area.blocks).into_iter(), false);
        for (index, span) in (0..).zip(&mut area.spans) {
            let Some((stride, _)) = pool.unchanged.touched_block(index) else { break };
            // SAFETY: it is one of the class's strides.
            let block = unsafe { Block::in_stride(stride, block_size) };
            let address = span.address + HEADER_BYTES as u32;
            if span.state == Use::Free {
                rekey(block, address, FREED_FIELDS);
                self.check_freed(block, address, &mut overrun);
            } else if span.state == Use::Used {
                rekey(block, address, LIVE_FIELDS);
                let is_sealed = strides.next().is_some_and(|it| it.is_sealed);
                match self.check_live(block, address, &mut overrun) {
                    Some(block) => area.blocks.push(dump::Block { is_sealed, ..block }),
                    None => span.state = Use::Unknown,
                }
            }
        }
    }

    /// Finds the blocks in each region's map, and returns the heap's figures without those in the quarantine.
    pub(crate) fn find_marked<F: Fit>(
        &self,
        heap: &DumpedHeap<'_, F, P>,
        status: HeapStatus,
        line_bytes: usize,
    ) -> (Vec<Marked>, HeapStatus) {
        let (mut regions, mut gain) = (Vec::new(), Gain::default());
        lock(heap.get(), |locked| {
            while let Some(extent) = locked.extent(regions.len()).filter(|_| self.table.is_some()) {
                let first = extent.blocks().addr().get();
                let (origin, mut marked) = (self.reader.origin_of(first), Vec::new());
                let mut taken_to = first;
                // SAFETY: under `debug` a region is copied with its trailer.
                for spot in unsafe { Spot::all_marked(extent) } {
                    let (header, address) =
                        (spot.header(), origin + (spot.header().address() - first) as u32);
                    // Without a long lead, the first of these words is the heap's own.
                    rekey(header, address, &[Field::Lead, Field::Extent]);
                    // Only damage starts a live block inside another.
                    let found = spot
                        .block()
                        .filter(|it| it.is_freed || it.payload().addr().get() >= taken_to);
                    if let Some(it) = found.filter(|it| !it.is_freed) {
                        taken_to = it.payload().addr().get() + it.bytes();
                    }
                    rekey(header, address, &[Field::Lead, Field::Extent]);
                    found.inspect(|it| {
                        rekey(header, address, if it.is_freed { FREED_FIELDS } else { LIVE_FIELDS })
                    });
                    if let Some(payload) = found.filter(|it| it.is_resting()).map(|it| it.payload().addr().get())
                        // SAFETY: with ECC, each word is checked as it is read.
                        && let Some(surroundings) = unsafe { locked.surroundings(payload) }
                    {
                        gain.add(payload, surroundings, line_bytes);
                    }
                    marked.push((address, found));
                }
                regions.push(Marked(marked));
            }
        });
        (regions, gain.applied_to(status, self.state.quarantine.peak_bytes.get() as usize))
    }

    /// The program's blocks in a region, and the addresses of those in the quarantine.
    pub(crate) fn check_region(&self, Marked(marked): Marked) -> (Vec<dump::Block>, Vec<u32>) {
        let (mut live, mut resting, mut overrun) = (Vec::new(), Vec::new(), false);
        for (address, found) in marked {
            match found {
                Some(it) if it.is_resting() => {
                    self.check_freed(it.block, address, &mut overrun);
                    resting.push(address);
                }
                Some(it) if it.is_freed => {}
                Some(it) => live.extend(self.check_live(it.block, address, &mut overrun)),
                None if overrun => {}
                None => self.report(FaultKind::DamagedBookkeeping, address, None, Origins::UNKNOWN),
            }
        }
        (live, resting)
    }
}
