//! Reading what the sets need from a live device, and no more.

use std::ops::Range;

use anyhow::Result;
use pool_runtime::__private::inspect::Unreadable;

use super::{Device, Inspection, Memory, Program, Remote};

/// So much of each section of code tells builds apart.
const CODE_BYTES_COMPARED: usize = 4 << 10;
/// While a task runs on a stack of its own, the main stack's pointer is not known.
const MAIN_STACK_BYTES: u32 = 4 << 10;
const MAX_STACK_BYTES: u32 = 4 << 20;
/// A few for each region and chunk.
const MAX_FETCHES_A_SET: usize = 256;
/// A damaged pointer may lead here, where a read can clear a flag or take a byte from a FIFO.
const ARM_PERIPHERALS: [Range<u32>; 2] = [0x4000_0000..0x6000_0000, 0xe000_0000..u32::MAX];

fn fetch_all(program: &Program, remote: &mut Remote) -> Result<Memory> {
    let mut memory = Memory::default();
    memory.cores = remote.cores(program.is_arm)?;
    for &(start, bytes) in &program.constants {
        remote.fetch(
            start..start.saturating_add(bytes.len().min(CODE_BYTES_COMPARED) as u32),
            &mut memory,
        )?;
    }
    // Another build's addresses could be this one's peripherals, which a read may change.
    program.ensure_runs_in(&memory)?;
    for variables in program.variables.iter().filter(|it| !it.is_stack) {
        remote.fetch(variables.range.clone(), &mut memory)?;
    }
    for set in &program.sets {
        for _ in 0..MAX_FETCHES_A_SET {
            let Err(Unreadable::Missing { address, len }) =
                Device { program, memory: &memory }.read(set, false)
            else {
                break;
            };
            let range = address..address.saturating_add(len as u32);
            let overlaps = |it: &Range<u32>| it.start < range.end && range.start < it.end;
            if (program.is_arm && ARM_PERIPHERALS.iter().any(overlaps))
                || !remote.fetch(range, &mut memory)?
            {
                break;
            }
        }
    }
    if let Some(top) = program.stack_top {
        let is_on_main_stack =
            |&sp: &u32| top.wrapping_sub(sp) <= MAX_STACK_BYTES && memory.bytes(sp, 1).is_none();
        let lowest = memory.cores.iter().map(|core| core.sp).filter(is_on_main_stack).min();
        remote.fetch(lowest.unwrap_or(top.saturating_sub(MAIN_STACK_BYTES))..top, &mut memory)?;
    }
    Ok(memory)
}

impl Inspection {
    /// The device stays halted only while its memory is read.
    pub fn of_live_device(program: &Program, mut remote: Remote) -> Result<Self> {
        let (memory, will_resume) = (fetch_all(program, &mut remote)?, remote.will_resume());
        drop(remote);
        let mut inspection = Self::of_dump(program, &memory)?;
        if !will_resume {
            inspection.notes.push("The device stays halted, as its server did not say that it was running. `--resume` lets it go on.".into());
        }
        Ok(inspection)
    }
}
