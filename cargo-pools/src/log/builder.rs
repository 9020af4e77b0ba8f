//! Follows each run's blocks by their addresses, and turns its calls into steps.

use std::collections::VecDeque;

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;

use super::{
    callers::CallerUses,
    entry::{Asked, Call, NO_CALLER},
    limits,
    run::{Run, Writer},
};
use crate::{
    load::{Load, Refusal, Request, Source, Step},
    set::{self, Class, PointerWidth},
    words::bytes,
};

/// A refused request up to this size, or the recorded set's, is one that a plan should serve. A
/// larger one was a probe, or a mistake.
const MIN_PLAUSIBLE_REFUSAL_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy)]
struct Block {
    slot: u32,
    size: u32,
    caller: u32,
}

#[derive(Default)]
pub(super) struct Builder {
    pub(super) load: Load,
    /// Calls on an address that was not live, and blocks handed out while they were.
    pub(super) mismatches: u64,
    /// Refusals too large to plan for.
    pub(super) implausible_refusals: u64,
    pub(super) uses: CallerUses,
    request_ids: HashMap<Request, u32>,
    caller_ids: HashMap<Box<[u8]>, u32>,
    /// The oldest block at each address.
    live: HashMap<u64, Block>,
    /// `mtrace` logs a free late, so an address may have newer blocks too.
    newer: HashMap<u64, VecDeque<Block>>,
    free_slots: Vec<u32>,
    /// Since the last reset, the free ones included.
    slots_in_use: u32,
    live_bytes: u64,
}

fn known(caller: u32) -> Option<u32> {
    Some(caller).filter(|&caller| caller != NO_CALLER)
}

impl Builder {
    pub(super) fn caller_id(&mut self, caller: &[u8]) -> Result<u32> {
        if let Some(&id) = self.caller_ids.get(caller) {
            return Ok(id);
        }
        let id = self.load.callers.len() as u32;
        limits::CALLERS.check(u64::from(id) + 1)?;
        self.load.callers.push(String::from_utf8_lossy(caller).into());
        self.caller_ids.insert(caller.into(), id);
        Ok(id)
    }

    /// `run` is sorted.
    pub(super) fn add_run(&mut self, run: &Run) -> Result<()> {
        self.load.runs += 1;
        limits::RUNS.check(self.load.runs)?;
        for class in run.classes.values().filter(|class| class.reserve > 0) {
            self.keep(class)?;
        }
        let storage_bytes = run.declaration().map_or(0, |set| set.storage_bytes());
        let plausible_bytes =
            storage_bytes.clamp(MIN_PLAUSIBLE_REFUSAL_BYTES, limits::REQUEST_BYTES);
        let mut region_bytes = 0u64;
        self.load.steps.reserve(run.calls.len());
        for numbered in &run.calls {
            if let Call::Region { bytes } = numbered.call {
                region_bytes = region_bytes.saturating_add(bytes);
            }
            self.add_call(numbered.call, run, plausible_bytes)
                .with_context(|| format!("line {}", numbered.line))?;
        }
        self.load.added_region_bytes = self.load.added_region_bytes.max(region_bytes);
        for block in self.reset() {
            self.load.live_at_end.entry(known(block.caller)).or_default().add(block.size.into());
        }
        Ok(())
    }

    fn add_call(&mut self, call: Call, run: &Run, plausible_bytes: u64) -> Result<()> {
        match call {
            Call::Alloc { address, asked } => {
                let block = self.serve(None, asked, run)?;
                self.place(address, block, run);
            }
            Call::Resize { old_address, address, asked } => {
                let old = self.take(old_address);
                let block = self.serve(old, asked, run)?;
                self.place(address, block, run);
            }
            Call::Free { address } => self.take(address).into_iter().for_each(|it| self.free(it)),
            Call::Refusal(asked) => {
                let refusal = Refusal { size: asked.size, caller: known(asked.caller) };
                *self.load.refusals.entry(refusal).or_default() += 1;
                limits::REQUESTS.check(self.load.refusals.len() as u64)?;
                // How long the block would have lived is not known, only that it was needed now.
                if asked.size <= plausible_bytes
                    && 1 << asked.align_log2 <= u64::from(set::MAX_ALIGN)
                {
                    let block = self.serve(None, asked, run)?;
                    self.free(block);
                } else {
                    self.implausible_refusals += 1;
                }
            }
            Call::Reset => drop(self.reset()),
            Call::Region { .. } | Call::Unrecorded { .. } => {}
        }
        Ok(())
    }

    /// The index of a class that every plan must have.
    fn keep(&mut self, class: &Class) -> Result<u8> {
        let kept = &mut self.load.kept_classes;
        let at = kept.iter().position(|other| other.name == class.name).unwrap_or(kept.len());
        match kept.get_mut(at) {
            Some(other) if other.size <= class.size => other.clone_from(class),
            Some(_) => {}
            None => kept.push(class.clone()),
        }
        ensure!(at < set::MAX_CLASSES, "the runs take more classes by name than one set can have");
        Ok(at as u8)
    }

    fn request(&mut self, asked: Asked, run: &Run) -> Result<Request> {
        let align = 1u64 << asked.align_log2;
        ensure!(
            asked.size <= limits::REQUEST_BYTES && align <= set::MAX_ALIGN.into(),
            "a request for {} with alignment {align} passes the limit of 1 GiB, aligned to 65536",
            bytes(asked.size)
        );
        let named = asked.source.checked_sub(2).and_then(|number| run.classes.get(&number.into()));
        let source = match named {
            Some(class) => {
                ensure!(
                    asked.size <= class.size.into() && align <= class.align.into(),
                    "a request does not fit the class that it names"
                );
                Source::Named(self.keep(class)?)
            }
            None if asked.source == 0 => Source::Anywhere,
            None => Source::AClass,
        };
        Ok(Request { size: asked.size as u32, align: align as u32, source })
    }

    fn serve(&mut self, old: Option<Block>, asked: Asked, run: &Run) -> Result<Block> {
        let (wanted, load) = (self.request(asked, run)?, &mut self.load);
        let request = *self.request_ids.entry(wanted).or_insert_with(|| {
            load.requests.push(wanted);
            load.request_counts.push(0);
            load.requests.len() as u32 - 1
        });
        limits::REQUESTS.check(load.requests.len() as u64)?;
        load.request_counts[request as usize] += 1;
        let slot = old.map(|old| old.slot).or_else(|| self.free_slots.pop());
        let slot = slot.unwrap_or(self.slots_in_use);
        self.slots_in_use = self.slots_in_use.max(slot + 1);
        load.slots = load.slots.max(slot as usize + 1);
        load.steps.push(match old {
            Some(_) => Step::Resize { slot, request },
            None => Step::Alloc { slot, request },
        });
        self.live_bytes = self.live_bytes + asked.size - old.map_or(0, |old| old.size.into());
        let caller = known(asked.caller).or(old.map(|old| old.caller)).unwrap_or(NO_CALLER);
        old.inspect(|old| self.uses.give_back(known(old.caller), old.size));
        self.uses.take(known(caller), wanted.size);
        if self.live_bytes > load.peak_bytes {
            load.peak_bytes = self.live_bytes;
            self.uses.note_peak();
        }
        Ok(Block { slot, size: wanted.size, caller })
    }

    fn place(&mut self, address: u64, block: Block, run: &Run) {
        if address > u32::MAX.into() {
            self.load.pointer_width.get_or_insert(PointerWidth::Bits64);
        }
        let Some(older) = self.live.insert(address, block) else { return };
        if run.writer == Writer::Mtrace {
            self.live.insert(address, older);
            self.newer.entry(address).or_default().push_back(block);
        } else {
            self.mismatches += 1;
            self.free(older);
        }
    }

    fn take(&mut self, address: u64) -> Option<Block> {
        let block = match self.newer.get_mut(&address).and_then(VecDeque::pop_front) {
            Some(next) => self.live.insert(address, next),
            None => self.live.remove(&address),
        };
        self.mismatches += u64::from(block.is_none());
        block
    }

    fn free(&mut self, block: Block) {
        self.live_bytes -= u64::from(block.size);
        self.uses.give_back(known(block.caller), block.size);
        self.free_slots.push(block.slot);
        self.load.steps.push(Step::Free { slot: block.slot });
    }

    /// Frees every block, and returns them.
    fn reset(&mut self) -> Vec<Block> {
        // Draining would walk the room of the largest run again for each small one.
        let newer = std::mem::take(&mut self.newer).into_values().flatten();
        let mut blocks: Vec<Block> =
            std::mem::take(&mut self.live).into_values().chain(newer).collect();
        blocks.sort_unstable_by_key(|block| block.slot);
        blocks.iter().for_each(|&block| self.free(block));
        (self.free_slots, self.slots_in_use) = (Vec::new(), 0);
        self.load.steps.push(Step::Reset);
        blocks
    }
}
