//! A pool from a dump.

use alloc::{vec, vec::Vec};
use core::{cell::Cell, ptr::NonNull};

use super::{FreeList, LockedPool, Shape, Unit, with_diagnosis};
use crate::{
    Protection,
    dump::{Area, AreaKind, Block, Reader, Span, Unreadable, Use},
    ecc::{
        seal::{Repairs, UNIT_BYTES},
        tag,
    },
};

/// The device's addresses of a pool's parts.
#[derive(Clone, Copy)]
pub(crate) struct PoolPlace {
    pub(crate) list: u32,
    pub(crate) blocks: u32,
    pub(crate) tags: u32,
}

/// What it takes to check a class's sealed values.
#[derive(Clone, Copy)]
pub(crate) struct Seals {
    pub(crate) check_words: u32,
    pub(crate) repairs: Repairs,
    /// Where in a stride a value starts, and its most bytes. Both are whole words, and fit the stride.
    pub(crate) inset: usize,
    pub(crate) block_size: usize,
}

pub(crate) struct DumpedPool<'r, P: Protection> {
    reader: &'r Reader<'r, P>,
    address: u32,
    /// The first word of each block is rewritten as a link for this copy, as any block may be free.
    pub(crate) linked: LockedPool<'r, P>,
    /// The same list and tags, over the blocks as they were.
    pub(crate) unchanged: LockedPool<'r, P>,
    seals: Option<(Seals, NonNull<Cell<u32>>)>,
}

impl<'r, P: Protection> DumpedPool<'r, P> {
    /// The blocks come with `lead_bytes` in front of them, a multiple of 4.
    pub(crate) fn read(
        reader: &'r Reader<'r, P>,
        shape: &'r Shape,
        place: PoolPlace,
        lead_bytes: usize,
        seals: Option<Seals>,
    ) -> Result<Self, Unreadable> {
        let list = reader.copy(place.list, size_of::<FreeList<P>>())?;
        let tags = reader.copy(place.tags, if P::ECC { 2 * shape.tags() } else { 0 })?;
        let over_a_copy = || {
            let start = place.blocks.wrapping_sub(lead_bytes as u32);
            let memory = reader.copy(start, lead_bytes + shape.bytes())?;
            // SAFETY: the copies have these sizes, and are this pool's alone. They may break the pool's
            // invariants, so only its checks and repairs run on them, which trust no word.
            Ok(unsafe {
                LockedPool::new(
                    list.cast().as_ref(),
                    shape,
                    memory.add(lead_bytes),
                    tags.cast(),
                    &reader.log,
                )
            })
        };
        let seals = seals.filter(|_| P::ECC && shape.is_sealable());
        let seals = seals.map(|it| Ok((it, reader.copy(it.check_words, 4 * shape.tags())?.cast())));
        let pool = Self {
            reader,
            address: place.blocks,
            linked: over_a_copy()?,
            unchanged: over_a_copy()?,
            seals: seals.transpose()?,
        };
        pool.relink();
        let (FreeList { listed, mark, .. }, count) = (pool.linked.list, shape.count());
        if !P::ECC && (mark.peek() > count || listed.peek() > mark.peek()) {
            reader.add_oddities(2);
        }
        Ok(pool)
    }

    fn address_of(&self, index: u32) -> u32 {
        self.address + index * self.linked.shape.block_size() as u32
    }

    fn relink(&self) {
        let pool = &self.linked;
        // On the device, a plain link is an address.
        let moved = |link: u32| match link.wrapping_sub(self.address) as usize {
            _ if P::ECC || link == 0 => link,
            offset => {
                pool.blocks.addr().get().wrapping_add(offset).wrapping_sub(pool.origin()) as u32
            }
        };
        pool.list.head.set_bits(moved(pool.list.head.bits()));
        for index in 0..pool.shape.count() {
            let old_key = pool.key_at(self.address_of(index));
            // SAFETY: the pool has that block, and every block has a word.
            unsafe {
                let block = pool.block(index);
                block
                    .cast()
                    .write(moved(block.cast::<u32>().read() ^ old_key) ^ pool.key_of(block));
            }
        }
    }

    /// Each unit that could be sealed.
    fn units(&self) -> impl Iterator<Item = Unit<'r, P>> {
        let (pool, shape) = (self.unchanged, self.unchanged.shape);
        self.seals.into_iter().flat_map(
            move |(Seals { repairs, inset, block_size, .. }, check_words)| {
                (0..shape.tags() as u32).map(move |slot| {
                    let (index, unit) = (slot % shape.count(), slot / shape.count());
                    let bytes =
                        block_size.saturating_sub(unit as usize * UNIT_BYTES).min(UNIT_BYTES);
                    // SAFETY: the pool is sealable, has that unit and its check word, and a value fits its stride.
                    unsafe { pool.unit((index, unit), check_words, repairs).inset(inset, bytes) }
                })
            },
        )
    }

    /// The blocks on the list of a pool without ECC, once that has passed its check.
    fn listed(&self) -> Vec<bool> {
        let pool = &self.linked;
        let (mut is_listed, mut link) =
            (vec![false; pool.shape.count() as usize], pool.list.head.bits());
        for _ in 0..pool.list.listed.peek() {
            let Some(index) = pool.index_of(pool.origin().wrapping_add(link as usize)) else {
                break;
            };
            is_listed[index as usize] = true;
            // SAFETY: the pool has that block, and every block has a word.
            link =
                unsafe { pool.block(index).cast::<u32>().read() ^ pool.key_of(pool.block(index)) };
        }
        is_listed
    }

    /// Checks the bookkeeping and the sealed values, and lists the blocks with their margins.
    pub(crate) fn check(&self, kind: AreaKind) -> Area {
        let (pool, reader) = (&self.linked, self.reader);
        for unit in self.units() {
            // SAFETY: every word of a copy is initialised.
            unsafe { unit.restore_tag() };
            reader.drain_log();
        }
        let is_sound = reader.check(|| pool.check());
        for unit in self.units() {
            // SAFETY: every word of a copy is initialised.
            let _logged = with_diagnosis(|finding| unsafe { unit.scrub(finding) });
            reader.drain_log();
        }
        let listed = (!P::ECC && is_sound).then(|| self.listed());
        let bytes = pool.shape.block_size() as u32;
        let memory = self.address..self.address_of(pool.shape.count());
        let mut area = Area { kind, memory, spans: Vec::new(), blocks: Vec::new() };
        for index in 0..pool.shape.count() {
            let is_free = match (&listed, pool.touched_block(index)) {
                _ if index >= pool.blocks_touched() => Some(true),
                (Some(listed), _) => Some(listed[index as usize]),
                (None, block) => block.and_then(|(_, is_free)| is_free),
            };
            let (address, state) = (
                self.address_of(index),
                is_free.map_or(Use::Unknown, |it| if it { Use::Free } else { Use::Used }),
            );
            area.spans.push(Span { address, bytes, state });
            if state == Use::Used {
                // SAFETY: with ECC, the pool has that block's tag.
                let is_sealed = P::ECC && unsafe { pool.tag(index, 0) }.get() != tag::USED;
                area.blocks.push(Block { address, size: bytes, is_sealed, caller: 0 });
            }
        }
        area
    }
}
