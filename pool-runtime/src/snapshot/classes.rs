//! A dump's classes and their chunks.

#![forbid(unsafe_code)]

use alloc::vec::Vec;

use super::SetReader;
use crate::{
    ClassStatus, FaultKind, Protection,
    dump::{Area, AreaKind, Finding, Reader, Unreadable},
    ecc::seal::Repairs,
    pool::{DumpedPool, FreeList, PoolPlace, Seals},
};

const WORD: u32 = size_of::<u32>() as u32;

/// A class's declared blocks, or one of its chunks.
pub(super) struct ClassPool<'r, P: Protection> {
    position: usize,
    pool: DumpedPool<'r, P>,
    /// For a chunk, the heap block that it is.
    pub(super) chunk: Option<u32>,
}

impl<'r, P: Protection> SetReader<'r, P> {
    fn declared_pool(&self, position: usize) -> Result<ClassPool<'r, P>, Unreadable> {
        let (class, outline) = (&self.layout.classes[position], &self.layout.outline);
        let margins = outline.options.margins;
        let place = PoolPlace {
            list: self.item(outline.control.classes, position),
            blocks: self.statics.storage.wrapping_add(class.offset),
            tags: self.item(outline.control.tags, class.first_tag as usize),
        };
        let seals = self.statics.check_words.map(|first| Seals {
            check_words: first.wrapping_add(class.first_tag.wrapping_mul(WORD)),
            repairs: if outline.options.repairs_bursts { Repairs::Bursts } else { Repairs::Flips },
            inset: margins.front_bytes,
            block_size: class.block_size,
        });
        let lead_bytes = if class.strides.count() > 0 { margins.pool_bytes } else { 0 };
        let pool = DumpedPool::read(self.reader, &class.strides, place, lead_bytes, seals)?;
        Ok(ClassPool { position, pool, chunk: None })
    }

    /// A slot is a `ChunkSlot`: the chunk's start, its class and its list.
    fn chunk_pool(&self, slot: usize) -> Result<Option<ClassPool<'r, P>>, Unreadable> {
        let (reader, outline) = (self.reader, &self.layout.outline);
        let at = self.item(outline.control.chunk_slots, slot);
        let (start, class_at) = (reader.pointer(at)?, at + Reader::<P>::LINK_BYTES);
        let word =
            reader.word(class_at)?.read(2 * self.layout.classes.len() as u32 + 1, &reader.log);
        reader.drain_log();
        let position = (word.unwrap_or(0) as usize / 2).wrapping_sub(1);
        match (self.layout.classes.get(position), start) {
            (None, None) if word == Ok(0) => Ok(None),
            (Some(class), Some(start)) if class.strides.count() > 0 => {
                let margins = outline.options.margins;
                let lead = margins.chunk_lead(P::ECC, class.strides.count() as usize, class.align);
                let place = PoolPlace {
                    list: class_at + WORD,
                    blocks: start.wrapping_add(lead as u32),
                    tags: start,
                };
                let pool = DumpedPool::read(
                    reader,
                    &class.chunk_strides,
                    place,
                    margins.pool_bytes,
                    None,
                )?;
                Ok(Some(ClassPool { position, pool, chunk: Some(start) }))
            }
            _ => {
                reader.report(Finding::new(FaultKind::DamagedBookkeeping, at));
                Ok(None)
            }
        }
    }

    pub(super) fn declared_pools(&self) -> Result<Vec<ClassPool<'r, P>>, Unreadable> {
        (0..self.layout.classes.len()).map(|position| self.declared_pool(position)).collect()
    }

    pub(super) fn chunk_pools(&self) -> Result<Vec<ClassPool<'r, P>>, Unreadable> {
        (0..self.layout.outline.options.max_chunks)
            .filter_map(|slot| self.chunk_pool(slot).transpose())
            .collect()
    }

    /// As `Set::class_status`. The declared blocks come first among `pools`.
    pub(super) fn class_status(
        &self,
        position: usize,
        pools: &[ClassPool<'r, P>],
    ) -> Result<ClassStatus, Unreadable> {
        let (class, control) = (&self.layout.classes[position], &self.layout.outline.control);
        let failed = self
            .reader
            .count(self.item(control.classes, position) + size_of::<FreeList<P>>() as u32)?;
        let overflowed = self.reader.count(self.item(control.overflowed, position))?;
        let declared = &pools[position].pool;
        let figures = self
            .debug
            .as_ref()
            .map_or_else(|| declared.linked.status(), |it| it.pool_status(declared));
        let mut status = ClassStatus {
            name: class.name,
            block_size: class.block_size,
            failed,
            overflowed,
            ..figures
        };
        if control.growth.len > 0 {
            let peak = self.reader.count(self.item(control.growth, position) + WORD)?;
            let chunks = pools.iter().filter(|it| it.position == position && it.chunk.is_some());
            status.add_chunks(peak, chunks.map(|it| it.pool.linked.status()));
        }
        self.reader.drain_log();
        Ok(status)
    }

    pub(super) fn check_pool(
        &self,
        ClassPool { position, pool, chunk }: &ClassPool<'r, P>,
    ) -> Area {
        let mut area = pool.check(if chunk.is_some() {
            AreaKind::Chunk(*position)
        } else {
            AreaKind::Class(*position)
        });
        if let Some(debug) = &self.debug {
            debug.check_pool(pool, self.layout.classes[*position].block_size, &mut area);
        }
        area
    }
}
