//! Finds the blocks that nothing points to, as a conservative garbage collector would.
//!
//! Any aligned word that leads into a block counts as a pointer, so a leak can be missed. To list no block that is
//! in use, all memory counts as a root unless it is known to be a set's, or a dead part of a stack.

use std::ops::Range;

use pool_runtime::__private::inspect::{Area, AreaKind, Block, Use};

use super::{
    Program,
    memory::{Memory, without},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reach {
    Nothing,
    /// Only memory that may be dead stack leads there. Without registers, that is any outside the statics.
    MaybeStale,
    Sure,
}

/// One set's live blocks, in the order of their addresses. A set may lie inside another's block.
pub(super) type Blocks = Vec<(Block, Reach)>;

struct Marker<'a> {
    memory: &'a Memory,
    sets: Vec<&'a mut Blocks>,
    unscanned: Vec<Range<u32>>,
    reach: Reach,
}

impl Marker<'_> {
    fn follow(&mut self, pointer: u32) {
        for blocks in &mut self.sets {
            let after = blocks.partition_point(|(block, _)| block.address <= pointer);
            if let Some((block, reach @ Reach::Nothing)) = blocks[..after].last_mut()
                && pointer - block.address < block.size.max(1)
            {
                *reach = self.reach;
                self.unscanned.push(block.address..block.address.saturating_add(block.size));
            }
        }
    }

    fn scan(&mut self, roots: impl IntoIterator<Item = Range<u32>>) {
        self.unscanned.extend(roots);
        while let Some(range) = self.unscanned.pop() {
            self.memory.words(range).for_each(|word| self.follow(word));
        }
    }
}

/// What lies below each stack pointer, down to the next thing that is known to be something else.
fn dead_stacks(program: &Program, memory: &Memory, areas: &[Range<u32>]) -> Vec<Range<u32>> {
    let variables = program.variables.iter().filter(|it| !it.is_stack).map(|it| &it.range);
    let others = Vec::from_iter(variables.chain(areas));
    let pointers = || memory.cores.iter().map(|core| core.sp);
    let dead_below = |sp: u32| {
        // A task's stack in a static or a block has no known end.
        let floor = others.iter().filter(|it| it.start < sp).map(|it| it.end).max().unwrap_or(0);
        // What lies above another stack pointer may be that stack's.
        (!pointers().any(|other| (floor..sp).contains(&other))).then_some(floor..sp)
    };
    pointers().filter_map(dead_below).filter(|it| !it.is_empty()).collect()
}

/// Sets the reach of each block. `areas` are those of all the sets, and `own` their statics.
pub(super) fn mark(
    program: &Program,
    memory: &Memory,
    areas: &[&Area],
    sets: Vec<&mut Blocks>,
    own: Vec<Range<u32>>,
) {
    let in_areas = Vec::from_iter(areas.iter().map(|area| area.memory.clone()));
    let constants = program
        .constants
        .iter()
        .map(|&(start, bytes)| start..start.saturating_add(bytes.len() as u32));
    let dead = dead_stacks(program, memory, &in_areas);
    let no_roots = Vec::from_iter(own.into_iter().chain(in_areas).chain(constants));
    let roots_in = |range| without(range, no_roots.iter().chain(&dead).cloned());
    let statics = program.variables.iter().filter(|it| !it.is_stack);
    let statics = Vec::from_iter(statics.flat_map(|it| roots_in(it.range.clone())));

    let mut marker = Marker { memory, sets, unscanned: Vec::new(), reach: Reach::Sure };
    let sealed = areas.iter().flat_map(|area| &area.blocks).filter(|block| block.is_sealed);
    let registers = memory.cores.iter().flat_map(|core| core.registers.iter().copied());
    // A region that was added from a block keeps that block in use.
    let regions = areas
        .iter()
        .filter(|area| matches!(area.kind, AreaKind::Region(_)))
        .map(|area| area.memory.start);
    for pointer in sealed.map(|block| block.address).chain(registers).chain(regions) {
        marker.follow(pointer);
    }
    let unknown =
        areas.iter().flat_map(|area| &area.spans).filter(|span| span.state == Use::Unknown);
    marker.scan(unknown.map(|span| span.address..span.address.saturating_add(span.bytes)));
    marker.scan(statics.iter().cloned());
    if memory.cores.is_empty() {
        marker.reach = Reach::MaybeStale;
    }
    marker.scan(memory.ranges().flat_map(roots_in));
    // Another allocator, such as newlib's, may have its heap below the stack. Its statics point there.
    let words = || statics.iter().flat_map(|range| memory.words(range.clone()));
    marker.reach = Reach::MaybeStale;
    if words().any(|word| dead.iter().any(|range| range.contains(&word))) {
        marker.scan(dead.iter().flat_map(|range| without(range.clone(), no_roots.iter().cloned())));
    }
}
