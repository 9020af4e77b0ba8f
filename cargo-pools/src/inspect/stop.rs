//! Where a core has stopped, and whether that is inside one of the runtime's calls.

use std::iter;

use super::{
    Program,
    memory::{Core, Memory},
};
use crate::{
    symbols::{Site, is_a_scope},
    words::printable,
};

/// NMI, HardFault, and the three faults that a Cortex-M3 tells apart.
const FAULTS: std::ops::RangeInclusive<u32> = 2..=6;
/// How far up a stack a fault's frame, or a caller, is looked for.
const STACK_BYTES_SEARCHED: u32 = 1 << 10;
/// The optimiser may move so much of the caller's code into a call that it has inlined.
const MAX_MOVED_BYTES: u32 = 24;

/// What the runtime may call while it changes a set.
const HELPERS: [&str; 12] = [
    "core::",
    "compiler_builtins::",
    "__aeabi_",
    "mem",
    "critical_section",
    "_critical_section",
    "cortex_m::",
    "riscv::",
    "scopeguard::",
    "heapless::",
    "OUTLINED_FUNCTION",
    "pool_runtime_",
];

pub(super) struct Stop {
    /// A sentence.
    pub(super) text: String,
    pub(super) is_in_a_call: bool,
    pub(super) has_faulted: bool,
}

/// As in `u32 as core::cmp::Ord>::min`.
fn is_for_a_primitive(function: &str) -> bool {
    function.split_once(" as core::").is_some_and(|(own_type, _)| !own_type.contains("::"))
}

fn stack_of(core: &Core, memory: &Memory) -> Vec<u32> {
    memory.words(core.sp..core.sp.saturating_add(STACK_BYTES_SEARCHED)).collect()
}

impl Program {
    fn is_runtime_at(&self, address: u32) -> bool {
        let is_own = |name: String| name.contains("pool_runtime::") && !is_a_scope(&name);
        self.function_at(address).is_some_and(is_own)
            || self.symbols.as_ref().is_ok_and(|symbols| symbols.is_in_runtime(address.into()))
    }

    fn is_in_a_call(&self, core: &Core, memory: &Memory) -> bool {
        let is_near = |step: i32| {
            let near = (1..=MAX_MOVED_BYTES as i32 / 2)
                .map(|halves| core.pc.wrapping_add_signed(2 * halves * step));
            near.take_while(|&it| self.function_at(it) == self.function_at(core.pc))
                .any(|it| self.is_runtime_at(it))
        };
        let returns =
            iter::once(core.link).chain(stack_of(core, memory)).map(|it| (it & !1).wrapping_sub(2));
        let is_decisive = |&address: &u32| {
            let is_helper = |name: String| {
                let name = name.trim_start_matches(['<', '*', '&']);
                HELPERS.iter().any(|it| name.starts_with(it)) || is_for_a_primitive(name)
            };
            self.is_runtime_at(address)
                || self.function_at(address).is_some_and(|name| !is_helper(name))
        };
        (is_near(-1) && is_near(1))
            || iter::once(core.pc)
                .chain(returns)
                .find(is_decisive)
                .is_some_and(|it| self.is_runtime_at(it))
    }

    fn place_of(&self, address: u32) -> String {
        let frames = self.symbols.as_ref().ok().and_then(|it| it.frames_at(address.into()).ok());
        let own_line = frames.as_deref().and_then(|frames| Site(frames).user_line());
        match (own_line, self.function_at(address)) {
            (Some(line), _) => format!("{address:#x}, {line}"),
            (None, Some(function)) => format!("{address:#x}, in {}", printable(&function)),
            (None, None) => format!("{address:#x}"),
        }
    }

    /// The core as it was when its fault came, if the frame that it pushed is on this stack.
    fn before_fault(&self, core: &Core, memory: &Memory) -> Option<Core> {
        const FRAME_WORDS: usize = 8;
        /// The Thumb bit is set, and those below it are reserved.
        const STATUS: (u32, u32) = (0x01F0_0000, 0x0100_0000);
        let is_code = |address: u32| self.function_at(address & !1).is_some();
        let stack = stack_of(core, memory);
        stack.windows(FRAME_WORDS).zip(0..).find_map(|(frame, at)| {
            let &[.., link, pc, status] = frame else { return None };
            let sp = core.sp.saturating_add(4 * (at + FRAME_WORDS as u32));
            (status & STATUS.0 == STATUS.1 && pc % 2 == 0 && (is_code(pc) || is_code(link)))
                .then(|| Core { pc, sp, link, ..Core::default() })
        })
    }

    pub(super) fn stop_of(&self, core: &Core, memory: &Memory) -> Stop {
        let has_faulted = FAULTS.contains(&core.exception);
        let faulting = has_faulted.then(|| self.before_fault(core, memory)).flatten();
        let is_in_a_call = self.is_in_a_call(faulting.as_ref().unwrap_or(core), memory);
        let place = match &faulting {
            Some(before) => format!("took a fault at {}", self.place_of(before.pc)),
            None if has_faulted => {
                format!("stopped in a fault handler at {}", self.place_of(core.pc))
            }
            None => format!("stopped at {}", self.place_of(core.pc)),
        };
        let call = if is_in_a_call { ", inside a call to the allocator" } else { "" };
        Stop { text: format!("{place}{call}."), is_in_a_call, has_faulted }
    }
}
