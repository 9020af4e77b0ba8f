//! Follows each run's blocks by their addresses, and turns its calls into steps.

use std::{collections::VecDeque, mem};

use anyhow::{Context, Result, ensure};
use foldhash::{HashMap, HashSet};

use super::{
    callers::CallerUses,
    entry::{Asked, Asker, Call, NO_CALLER},
    kinds, limits,
    run::{Run, Writer},
};
use crate::{
    load::{Form, Load, Place, Refusal, Request, Source, Step},
    set::{self, Class, Ecc, PointerWidth},
    words::bytes,
};

/// A refused request up to this size, or the recorded set's, is one that a plan should serve. A
/// larger one was a probe, or a mistake.
const MIN_PLAUSIBLE_REFUSAL_BYTES: u64 = 64 << 10;

const MAX_REGIONS: usize = 16;
/// The most freed addresses that are kept in mind.
const MAX_FREED: usize = 1_000_000;

#[derive(Clone, Copy)]
struct Block {
    slot: u32,
    size: u32,
    caller: u32,
    account: u8,
    /// Its latest request.
    step: u32,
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
    caller_bytes: u64,
    /// The line of the call at hand.
    line: u32,
    /// The sizes of the regions that the run has added.
    regions: Vec<u32>,
    /// The addresses that a trace has freed, and the line at which it first freed one that was not live again.
    freed: HashSet<u64>,
    pub(super) second_free: Option<u32>,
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
        self.caller_bytes += caller.len() as u64;
        limits::CALLER_BYTES.check(self.caller_bytes)?;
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
        self.load.steps.reserve_exact(run.calls.len().saturating_sub(self.load.steps.len()));
        self.load.lines.reserve_exact(run.calls.len().saturating_sub(self.load.lines.len()));
        for numbered in &run.calls {
            self.line = numbered.line;
            self.add_call(numbered.call, run, plausible_bytes)
                .with_context(|| format!("line {}", numbered.line))?;
        }
        let region_bytes = mem::take(&mut self.regions).into_iter().map(u64::from).sum();
        self.load.added_region_bytes = self.load.added_region_bytes.max(region_bytes);
        self.freed = HashSet::default();
        let left = self.reset();
        let first = left.iter().map(|block| block.step as usize).min();
        self.load.first_leak =
            self.load.first_leak.take().or(first.map(|step| self.load.place_of(step)));
        for block in left {
            self.load
                .account_uses
                .entry(block.account)
                .and_modify(|it| it.bytes_at_end += u64::from(block.size));
            self.load.live_at_end.entry(known(block.caller)).or_default().add(block.size.into());
        }
        Ok(())
    }

    fn push(&mut self, step: Step) {
        let Load { steps, lines, .. } = &mut self.load;
        // Doubling the room of a load near the limit would pass 1 GB.
        if steps.len() == steps.capacity() {
            steps.reserve_exact(steps.len() / 8 + 4);
            lines.reserve_exact(steps.capacity() - lines.len());
        }
        steps.push(step);
        lines.push(self.line);
    }

    fn here(&self) -> Place {
        Place {
            file: self.load.files.last().map(|it| it.0.clone()).unwrap_or_default(),
            line: self.line,
        }
    }

    fn add_call(&mut self, call: Call, run: &Run, plausible_bytes: u64) -> Result<()> {
        match call {
            Call::Alloc { address, asked } => {
                let block = self.serve(None, asked, run)?;
                self.place(address, block, run);
            }
            Call::Resize { old_address, address, asked } => {
                let old = self.take(old_address, run);
                let block = self.serve(old, asked, run)?;
                self.place(address, block, run);
            }
            Call::Free { address } => {
                self.take(address, run).into_iter().for_each(|it| self.free(it))
            }
            Call::Seal { address, is_done } => self.seal(address, is_done)?,
            Call::Refusal(asked) => {
                self.note_refusal(asked.size, asked.caller)?;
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
            Call::OverLimit(asked) => {
                self.note_refusal(asked.size, asked.caller)?;
                self.load.account_uses.entry(asked.account).or_default().over_limit += 1;
            }
            Call::Reset => {
                self.reset();
                self.regions
                    .clone()
                    .into_iter()
                    .for_each(|bytes| self.push(Step::Region { bytes }));
            }
            Call::Region { bytes } if self.regions.len() < MAX_REGIONS => {
                let bytes = bytes.try_into().unwrap_or(u32::MAX);
                self.regions.push(bytes);
                self.push(Step::Region { bytes });
            }
            Call::Region { .. } | Call::Unrecorded { .. } => {}
        }
        limits::STEPS.check(self.load.steps.len() as u64)
    }

    fn note_refusal(&mut self, size: u64, caller: u32) -> Result<()> {
        if self.load.first_refusal.is_none() {
            self.load.first_refusal = Some((self.here(), size));
        }
        *self.load.refusals.entry(Refusal { size, caller: known(caller) }).or_default() += 1;
        limits::REQUESTS.check(self.load.refusals.len() as u64)
    }

    fn note_seal(&mut self) {
        if self.load.first_seal.is_none() {
            self.load.first_seal = Some(self.here());
        }
    }

    /// The block's request turns out to have needed a class.
    fn seal(&mut self, address: u64, is_done: bool) -> Result<()> {
        self.note_seal();
        let Some(&block) = self.live.get(&address) else { return Ok(()) };
        if !is_done {
            self.note_refusal(block.size.into(), block.caller)?;
        }
        let step = block.step as usize;
        let (Step::Alloc { request: old, .. } | Step::Resize { request: old, .. }) =
            self.load.steps[step]
        else {
            return Ok(());
        };
        let asked = self.load.requests[old as usize];
        if matches!(asked.source, Source::Anywhere | Source::PreferablyAClass) {
            let new = self.count_request(Request { source: Source::SealedLater, ..asked })?;
            self.load.request_counts[old as usize] -= 1;
            if let Step::Alloc { request, .. } | Step::Resize { request, .. } =
                &mut self.load.steps[step]
            {
                *request = new;
            }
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

    fn request(&mut self, asked: Asked, is_new: bool, run: &Run) -> Result<Request> {
        let align = 1u64 << asked.align_log2;
        ensure!(
            asked.size <= limits::REQUEST_BYTES && align <= set::MAX_ALIGN.into(),
            "a request for {} with alignment {align} passes the limit of 128 MiB, aligned to 65536",
            bytes(asked.size)
        );
        ensure!(
            run.set
                .as_ref()
                .is_none_or(|set| u32::from(asked.account) <= set.options.account_count),
            "a request names an account that its set does not have"
        );
        let (source, form) = match asked.source {
            Asker::Named(number) if run.classes.contains_key(&number.into()) => {
                let class = &run.classes[&number.into()];
                ensure!(
                    asked.size <= class.size.into() && align <= class.align.into(),
                    "a request does not fit the class that it names"
                );
                (Source::Named(self.keep(class)?), Form::Exact)
            }
            _ => kinds::source_and_form(asked, is_new, run),
        };
        if asked.source == Asker::Sealed
            && run.set.as_ref().is_none_or(|set| set.options.ecc != Ecc::Off)
        {
            self.note_seal();
        }
        self.load.has_open_kinds |= run.writer == Writer::Set(1)
            && (form != Form::Exact || source == Source::PreferablyAClass);
        Ok(Request {
            size: asked.size as u32,
            align: align as u32,
            source,
            form,
            account: asked.account,
        })
    }

    /// Returns the request's index.
    fn count_request(&mut self, request: Request) -> Result<u32> {
        let load = &mut self.load;
        let id = *self.request_ids.entry(request).or_insert_with(|| {
            load.requests.push(request);
            load.request_counts.push(0);
            load.requests.len() as u32 - 1
        });
        load.request_counts[id as usize] += 1;
        limits::REQUESTS.check(load.requests.len() as u64).map(|()| id)
    }

    fn serve(&mut self, old: Option<Block>, asked: Asked, run: &Run) -> Result<Block> {
        let asked = Asked { account: old.map_or(asked.account, |old| old.account), ..asked };
        if run.set.as_ref().is_some_and(|set| set.options.account_count > 0) {
            self.load.account_uses.entry(asked.account).or_default().calls += 1;
        }
        let wanted = self.request(asked, old.is_none(), run)?;
        let (request, step) = (self.count_request(wanted)?, self.load.steps.len() as u32);
        let slot = old.map(|old| old.slot).or_else(|| self.free_slots.pop());
        let slot = slot.unwrap_or(self.slots_in_use);
        self.slots_in_use = self.slots_in_use.max(slot + 1);
        limits::LIVE_BLOCKS.check(self.slots_in_use.into())?;
        self.load.slots = self.load.slots.max(slot as usize + 1);
        self.push(match old {
            Some(_) => Step::Resize { slot, request },
            None => Step::Alloc { slot, request },
        });
        self.live_bytes = self.live_bytes + asked.size - old.map_or(0, |old| old.size.into());
        let caller = known(asked.caller).or(old.map(|old| old.caller)).unwrap_or(NO_CALLER);
        old.inspect(|old| self.uses.give_back(known(old.caller), old.size));
        self.uses.take(known(caller), wanted.size);
        if self.live_bytes > self.load.peak_bytes {
            self.load.peak_bytes = self.live_bytes;
            self.uses.note_peak();
        }
        Ok(Block { slot, size: wanted.size, caller, account: asked.account, step })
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

    fn take(&mut self, address: u64, run: &Run) -> Option<Block> {
        let block = match self.newer.get_mut(&address).and_then(VecDeque::pop_front) {
            Some(next) => self.live.insert(address, next),
            None => self.live.remove(&address),
        };
        self.mismatches += u64::from(block.is_none());
        // A trace may free blocks from before its start, but each of those only once.
        if run.writer == Writer::Mtrace
            && (self.freed.contains(&address)
                || (self.freed.len() < MAX_FREED && !self.freed.insert(address)))
            && block.is_none()
        {
            self.second_free.get_or_insert(self.line);
        }
        block
    }

    fn free(&mut self, block: Block) {
        self.live_bytes -= u64::from(block.size);
        self.uses.give_back(known(block.caller), block.size);
        self.free_slots.push(block.slot);
        self.push(Step::Free { slot: block.slot });
    }

    /// Frees every block, and returns them.
    fn reset(&mut self) -> Vec<Block> {
        // Draining would walk the room of the largest run again for each small one.
        let newer = mem::take(&mut self.newer).into_values().flatten();
        let mut blocks: Vec<Block> = mem::take(&mut self.live).into_values().chain(newer).collect();
        blocks.sort_unstable_by_key(|block| block.slot);
        blocks.iter().for_each(|&block| self.free(block));
        (self.free_slots, self.slots_in_use) = (Vec::new(), 0);
        self.push(Step::Reset);
        blocks
    }
}
