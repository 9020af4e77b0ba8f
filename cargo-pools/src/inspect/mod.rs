//! `cargo pools inspect`: the sets of a device that has stopped.
//!
//! `input` fills a [`Memory`], the runtime reads each set of the [`Program`] from that, `reach` finds the leaks,
//! and `output` shows it all.

mod input;
mod live;
mod memory;
mod output;
mod program;
mod reach;
mod set;
mod stop;

use anyhow::Result;
use pool_runtime::__private::inspect::{Area, Dump, Snapshot, Unreadable};

pub use self::{
    input::{Remote, split_address},
    memory::{Core, Memory},
    program::Program,
};
use self::{
    memory::shown,
    program::DeclaredSet,
    set::{Moment, SetReport},
};
use crate::words::some_of;

const RISCV_REGISTERS: usize = 31;
/// gdb leaves the start-up code's frame out of a core, and that holds no block.
const START_UP_FRAME_BYTES: u32 = 64;

/// A device's memory, and the constants that only its ELF has.
struct Device<'a> {
    program: &'a Program,
    memory: &'a Memory,
}

impl Dump for Device<'_> {
    fn bytes(&self, address: u32, len: usize) -> Option<&[u8]> {
        self.memory.bytes(address, len).or_else(|| self.program.constant(address, len))
    }
}

impl Device<'_> {
    fn read(&self, set: &DeclaredSet, is_halfway: bool) -> Result<Snapshot, Unreadable> {
        let snapshot = set.layout.read(self, set.statics, is_halfway)?;
        if snapshot.is_untouched && self.are_zeros_suspect(set) {
            Err(Unreadable::Foreign)
        } else {
            Ok(snapshot)
        }
    }

    /// Any zeros pass for a set that has had no request. But start-up has cleared such a set's blocks too, and a
    /// program that has run has left something. A dump with the code needs no such guess.
    fn are_zeros_suspect(&self, set: &DeclaredSet) -> bool {
        let Self { program, memory } = self;
        let is_zeros = |range| memory.words(range).all(|word| word == 0);
        let storage = set.statics.storage
            ..set.statics.storage.saturating_add(set.layout.storage_bytes as u32);
        let is_cleared =
            program.variables.iter().any(|it| it.is_cleared && it.range.contains(&storage.start));
        let has_code = program.constants.iter().any(|&(start, _)| memory.bytes(start, 1).is_some());
        !has_code && ((is_cleared && !is_zeros(storage)) || is_zeros(0..u32::MAX))
    }

    fn why_unreadable(&self, set: &DeclaredSet, error: Unreadable) -> String {
        let (name, held) = (&set.name, Vec::from_iter(self.memory.ranges().map(|it| shown(&it))));
        match error {
            Unreadable::Missing { address, len } => format!(
                "the set `{name}` needs {}, and the dump has only {}. It is cut short, lacks a bank, or has a wrong address",
                shown(&(address..address.saturating_add(len as u32))),
                if held.is_empty() { "registers".into() } else { some_of(&held) }
            ),
            Unreadable::Foreign => format!(
                "the words at {:#x} are not those of the set `{name}`. The dump is from another build than {}, has a wrong address, or that memory was overwritten",
                set.statics.control, self.program.name
            ),
        }
    }

    /// The statics and the stack that the dump lacks.
    fn missing_roots(&self, areas: &[&Area]) -> Vec<String> {
        let Self { program, memory } = self;
        let variables =
            program.variables.iter().filter(|it| !it.is_stack).map(|it| it.range.clone());
        let tasks_stacks = || variables.clone().chain(areas.iter().map(|area| area.memory.clone()));
        let main_stack = program.stack_top.map(|top| match memory.cores.first() {
            Some(core) if !tasks_stacks().any(|it| it.contains(&core.sp)) => {
                core.sp..top.saturating_sub(START_UP_FRAME_BYTES)
            }
            _ => top.saturating_sub(START_UP_FRAME_BYTES)..top,
        });
        variables
            .clone()
            .chain(main_stack)
            .flat_map(|it| memory.missing(it))
            .map(|it| shown(&it))
            .collect()
    }
}

/// All that is known of a device.
pub struct Inspection {
    program_name: String,
    /// A sentence for each core.
    stops: Vec<String>,
    is_in_a_call: Option<bool>,
    sets: Vec<SetReport>,
    /// How the findings may mislead.
    notes: Vec<String>,
    /// Why each set that is not shown cannot be read.
    pub errors: Vec<String>,
}

impl Inspection {
    /// Refuses a dump whose code is not the program's.
    pub fn of_dump(program: &Program, memory: &Memory) -> Result<Self> {
        program.ensure_runs_in(memory)?;
        let device = Device { program, memory };
        let stops = Vec::from_iter(memory.cores.iter().map(|core| program.stop_of(core, memory)));
        let moment = match stops.iter().find(|stop| stop.is_in_a_call) {
            Some(stop) if stop.has_faulted => Moment::FaultInACall,
            Some(_) => Moment::InACall,
            None if stops.is_empty() || program.symbols.is_err() => Moment::Unknown,
            None => Moment::BetweenCalls,
        };
        let read = |set| {
            Ok(SetReport::new(program, set, device.read(set, moment == Moment::InACall)?, moment))
        };
        let reports: Vec<Result<SetReport, Unreadable>> = program.sets.iter().map(read).collect();
        let has_foreign = reports.iter().any(|it| matches!(it, Err(Unreadable::Foreign)));
        let (mut sets, mut errors, mut own) = (Vec::new(), Vec::new(), Vec::new());
        for (set, report) in program.sets.iter().zip(reports) {
            match report {
                // Other memory can pass for a damaged set or an empty one, but not for a sound one in use.
                Ok(report) if has_foreign && (report.is_damaged || report.blocks.is_empty()) => {
                    errors.push(device.why_unreadable(set, Unreadable::Foreign));
                }
                Ok(report) => {
                    own.extend(set.own.iter().cloned());
                    sets.push(report);
                }
                Err(error) => errors.push(device.why_unreadable(set, error)),
            }
        }
        let (areas, blocks): (Vec<_>, Vec<_>) =
            sets.iter_mut().map(|set| (&set.areas, &mut set.blocks)).unzip();
        let areas = Vec::from_iter(areas.into_iter().flatten());
        reach::mark(program, memory, &areas, blocks, own);

        let mut notes = Vec::new();
        if let missing @ [_, ..] = &device.missing_roots(&areas)[..] {
            notes.push(format!(
                "The dump lacks some of the statics or the stack ({}), so a block that only those point to is listed as unreachable.",
                some_of(missing)
            ));
        }
        if stops.is_empty() {
            notes.push("The dump has no registers, so it does not tell whether the device stopped inside a call to the allocator, and a block that only a register points to is listed as unreachable.".into());
        }
        if !program.is_arm && memory.cores.iter().any(|core| core.registers.len() < RISCV_REGISTERS)
        {
            notes.push("The dump lacks some registers, so a block that only one of those points to is listed as unreachable. `--gdb` reads them all.".into());
        }
        let is_locked = sets.iter().any(|set| set.moment == Moment::InACall);
        let is_in_a_call = (moment != Moment::Unknown || is_locked)
            .then_some(moment != Moment::BetweenCalls || is_locked);
        let subject = |at: usize| {
            if stops.len() > 1 { format!("Thread {}", at + 1) } else { "The device".into() }
        };
        let stops = stops
            .iter()
            .enumerate()
            .map(|(at, stop)| format!("{} {}", subject(at), stop.text))
            .collect();
        Ok(Self { program_name: program.name.clone(), stops, is_in_a_call, sets, notes, errors })
    }

    /// Whether no set could be read.
    pub fn is_empty(&self) -> bool {
        self.sets.is_empty()
    }

    /// Whether every set was read, and none shows damage.
    pub fn is_sound(&self) -> bool {
        self.errors.is_empty() && !self.sets.iter().any(|set| set.is_damaged)
    }
}
