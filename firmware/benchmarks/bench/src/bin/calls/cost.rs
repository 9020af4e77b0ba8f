//! The instructions and the stack of one call, and of all calls of a kind.

use bench::{Counts, Operation, figure};

const PAINT: u32 = 0xC5AC_CE55;
const PAINTED_WORDS: usize = 512;

#[derive(Clone, Copy)]
pub(crate) struct Cost {
    instructions: u32,
    stack_bytes: usize,
}

/// The stack includes the harness's own frames.
#[inline(never)]
fn with_harness(operation: Operation, arguments: [usize; 4]) -> (Cost, usize) {
    let top: *mut u32;
    // SAFETY: no interrupt is on, so nothing lives below the stack pointer, and the stack has megabytes left.
    unsafe {
        core::arch::asm!("mov {}, sp", out(reg) top, options(nomem, nostack, preserves_flags));
        let mut depth = 0;
        while depth < PAINTED_WORDS {
            depth += 1;
            top.sub(depth).write_volatile(PAINT);
        }
        let (instructions, result) =
            core::hint::black_box(bench::count as fn(_, _) -> _)(operation, arguments);
        while depth > 0 && top.sub(depth).read_volatile() == PAINT {
            depth -= 1;
        }
        assert!(depth < PAINTED_WORDS, "the stack went past the paint");
        (Cost { instructions, stack_bytes: 4 * depth }, result)
    }
}

/// What a call takes more than an empty one, and its result.
pub(crate) fn measure(operation: Operation, arguments: [usize; 4]) -> (Cost, usize) {
    let (empty, _) = with_harness(|first, _, _, _| first, arguments);
    let (cost, result) = with_harness(operation, arguments);
    (Cost { stack_bytes: cost.stack_bytes - empty.stack_bytes, ..cost }, result)
}

/// Panics unless a call with 256 bytes of locals takes those, and at most a frame's own words more.
pub(crate) fn calibrate() {
    let (Cost { stack_bytes, .. }, _) =
        measure(|first, _, _, _| core::hint::black_box(&mut [first; 64])[0], [0; 4]);
    assert!((256..=256 + 32).contains(&stack_bytes), "{stack_bytes}");
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    counts: Counts,
    stack_bytes: usize,
}

impl Costs {
    pub(crate) fn add(&mut self, cost: Cost) {
        self.counts.add(cost.instructions);
        self.stack_bytes = self.stack_bytes.max(cost.stack_bytes);
    }

    /// Measures one call, and returns its result.
    pub(crate) fn call(&mut self, operation: Operation, arguments: [usize; 4]) -> usize {
        let (cost, result) = measure(operation, arguments);
        self.add(cost);
        result
    }

    pub(crate) fn report(self, kind: &str, set: &str) {
        assert!(self.counts.calls >= 10, "the load hardly meets this: {kind}");
        figure!(self.counts.mean(), "call/{kind}/{set}/mean");
        figure!(self.counts.worst, "call/{kind}/{set}/worst");
        figure!(self.stack_bytes, "call/{kind}/{set}/stack");
    }
}
