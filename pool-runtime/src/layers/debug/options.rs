//! The options in the braces after `debug = true`, and the room that they ask the core for.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the macro's expansion and `cargo-pools` use it")]

use const_panic::concat_panic;

use crate::{
    layout::margins::Margins, platform::backtrace::WHY_NO_STACKS, pool::QUEUE_BYTES,
    report::stack::MAX_FRAMES,
};

pub(super) const HEADER_BYTES: usize = 12;
/// The least that follows a block.
pub(super) const GUARD_BYTES: usize = 4;

const IS_PC: bool = cfg!(target_os = "linux");
/// So a table holds at least a dozen stacks.
const MIN_TABLE_BYTES_A_FRAME: usize = 36;
const MAX_BOARD_TABLE_BYTES: usize = 16 << 10;
const PC_TABLE_BYTES: usize = 128 << 10;
pub const MAX_STACK_TABLE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct DebugOptions {
    pub frames: Option<usize>,
    pub fill: bool,
    pub stack_table: Option<usize>,
}

impl DebugOptions {
    /// The most frames that a stack has on this target.
    pub const fn depth(self) -> usize {
        match self.frames {
            _ if WHY_NO_STACKS.is_some() => 0,
            Some(frames) => frames,
            None => default_frames(IS_PC || cfg!(debug_assertions)),
        }
    }

    pub const fn margins(self) -> Margins {
        debug_margins(self.depth(), self.stack_table, IS_PC)
    }
}

/// Without optimisation, `alloc` alone is a dozen frames deep. A PC has the room anyway.
pub const fn default_frames(is_deep: bool) -> usize {
    if is_deep { 32 } else { 16 }
}

/// The annex holds the table of stacks.
pub const fn debug_margins(depth: usize, stack_table: Option<usize>, is_pc: bool) -> Margins {
    let annex_bytes = match stack_table {
        _ if depth == 0 => (0, 0),
        Some(bytes) => (bytes, bytes),
        None if is_pc => (PC_TABLE_BYTES, PC_TABLE_BYTES),
        None => (depth * MIN_TABLE_BYTES_A_FRAME, MAX_BOARD_TABLE_BYTES),
    };
    Margins {
        front_bytes: HEADER_BYTES,
        back_bytes: GUARD_BYTES,
        pool_bytes: QUEUE_BYTES,
        annex_bytes,
        bits_per_granule: 2,
        ..Margins::NONE
    }
}

#[track_caller]
pub const fn checked_frames(frames: usize) -> usize {
    if frames > MAX_FRAMES {
        concat_panic!("`frames` is ", frames, ", and the limit is 64");
    }
    frames
}

#[track_caller]
pub const fn checked_stack_table(bytes: usize) -> usize {
    if bytes > MAX_STACK_TABLE_BYTES {
        concat_panic!("a `stack_table` of ", bytes, " bytes passes the limit of 256 KiB");
    }
    bytes
}
