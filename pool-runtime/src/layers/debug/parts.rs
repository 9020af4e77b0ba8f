//! A set as a row of *parts* that hold blocks: its classes, its chunks' slots and its regions.

use super::{
    block::Block,
    map::{GRANULE_BYTES, HEAP_HEADER_BYTES},
};
use crate::{
    Protection,
    heap::MAX_REGIONS,
    layers::options::LayerOptions,
    owner::Locked,
    pool::LockedPool,
    set::{Class, Set, chunk_map::ChunkMap},
};

pub(super) enum Part<'l, P: Protection> {
    Pool(Strides<'l, P>),
    /// With its number.
    Region(usize),
}

/// A pool, as the blocks in its strides.
pub(super) struct Strides<'l, P: Protection> {
    pub(super) pool: LockedPool<'l, P>,
    block_size: usize,
}

impl<P: Protection> Strides<'_, P> {
    /// As `LockedPool::touched_block`.
    pub(super) fn get(&self, index: usize) -> Option<(Block, Option<bool>)> {
        let (stride, is_free) = self.pool.touched_block(index.try_into().ok()?)?;
        // SAFETY: it is one of the class's strides.
        Some((unsafe { Block::in_stride(stride, self.block_size) }, is_free))
    }

    /// The last block that was ever used and starts below `address`.
    fn last_below(&self, address: usize) -> Option<(Block, Option<bool>)> {
        let distance = address.checked_sub(self.get(0)?.0.address() + 1)?;
        let index = distance.checked_div(self.pool.shape().block_size())?;
        self.get(index.min(self.pool.blocks_touched() as usize - 1))
    }
}

pub(super) const fn count<D: LayerOptions>() -> usize {
    D::CLASSES.len() + D::OUTLINE.options.max_chunks + Set::<D>::HAS_HEAP as usize * MAX_REGIONS
}

/// `None` if the part has no memory now.
pub(super) fn with_part<D: LayerOptions, R>(
    locked: Locked<'_, Set<D>>,
    number: usize,
    f: impl FnOnce(Part<'_, D::Protection>) -> Option<R>,
) -> Option<R> {
    if let Some(class) = Class::<D>::at(number) {
        return f(Part::Pool(Strides { pool: class.pool(locked), block_size: class.block_size() }));
    }
    let slot = number - D::CLASSES.len();
    match slot.checked_sub(D::OUTLINE.options.max_chunks) {
        Some(region) if Set::<D>::HAS_HEAP => f(Part::Region(region)),
        None if Set::<D>::HAS_CHUNKS => {
            let chunk = ChunkMap(locked).chunk(slot as u32)?;
            chunk.with_pool(|pool| {
                f(Part::Pool(Strides { pool, block_size: chunk.class.block_size() }))
            })
        }
        _ => None,
    }
}

/// A block that lies in front of some address.
#[derive(Clone, Copy)]
pub(super) enum InFront {
    Live(Block),
    Free(Block),
    /// Only its start is known.
    Damaged(Block),
}

impl InFront {
    pub(super) fn block(self) -> Block {
        let (Self::Live(block) | Self::Free(block) | Self::Damaged(block)) = self;
        block
    }
}

/// The nearest block that starts below `address`, in whichever part.
pub(super) fn in_front_of<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    address: usize,
) -> Option<InFront> {
    let in_pool = |part: Part<'_, D::Protection>| match part {
        Part::Pool(strides) => Some(match strides.last_below(address)? {
            (block, Some(false)) if !block.is_idle() => InFront::Live(block),
            (block, _) => InFront::Free(block),
        }),
        Part::Region(_) => None,
    };
    let on_heap = || {
        // The address may be that of the last header, which lies behind the blocks.
        let start = address.wrapping_sub(HEAP_HEADER_BYTES) & !(GRANULE_BYTES - 1);
        let spot =
            if Set::<D>::HAS_HEAP { locked.spot_at(start) } else { None }?.previous_marked()?;
        Some(match spot.block() {
            Some(it) if it.is_freed => InFront::Free(it.block),
            Some(it) => InFront::Live(it.block),
            None => InFront::Damaged(spot.header()),
        })
    };
    let pools = (0..D::CLASSES.len() + D::OUTLINE.options.max_chunks)
        .filter_map(|it| with_part(locked, it, in_pool));
    pools.chain(on_heap()).max_by_key(|it| it.block().address())
}
