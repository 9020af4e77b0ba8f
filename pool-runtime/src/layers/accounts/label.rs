//! Where a block's account is written: behind its pool's blocks, or in its heap block.
//!
//! ```text
//! a pool                   | stride | stride | ... | label | label | ... |
//! a heap block             | H | the user's bytes ... | label |
//! the same under `debug`   | H | ... | label | debug's words | the user's bytes ... |
//! ```
//!
//! With ECC a label has its five bits three times.

use core::ptr::NonNull;

use super::books::Number;
use crate::{
    FaultKind,
    ecc::{Coding, voted::majority},
    heap::HEADER_BYTES,
    layers::options::LayerOptions,
    owner::Locked,
    pool::LockedPool,
    set::{Class, Set, chunk_map::ChunkMap},
};

const BITS: u32 = 5;
const MASK: u32 = (1 << BITS) - 1;
const THREE_TIMES: u32 = 1 | 1 << BITS | 1 << (2 * BITS);
/// How far in front of the user's bytes a heap block's label is under `debug`.
const BEFORE_DEBUG_WORDS: usize = 24;

/// A live block, while the lock is held.
#[derive(Clone, Copy)]
pub(super) struct Holding {
    /// A byte, or with ECC two that are aligned.
    label: NonNull<u8>,
    /// What it costs.
    pub(super) bytes: u32,
    pub(super) is_on_heap: bool,
}

/// What is known of a pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Known {
    Live,
    Nothing,
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn in_pool_at(
        class: Class<D>,
        pool: &LockedPool<'_, D::Protection>,
        address: usize,
        known: Known,
    ) -> Option<Holding> {
        let margins = const { D::OUTLINE.options.margins };
        let stride = address.wrapping_sub(margins.front_bytes);
        if known == Known::Nothing {
            pool.live_block(stride).ok()?;
        }
        // SAFETY: each of the set's pools has its margin behind it.
        let label = unsafe { pool.side_of(stride, margins.side_bytes) }?;
        Some(Holding { label, bytes: class.block_size() as u32, is_on_heap: false })
    }

    /// As `holding`, in line for a block that is likely to be one of `class`'s declared ones.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn holding_near(
        self,
        class: Option<Class<D>>,
        address: usize,
        known: Known,
    ) -> Option<Holding> {
        match class {
            Some(class) if class.holds(address) => {
                Self::in_pool_at(class, &class.pool(self), address, known)
            }
            // SAFETY: the word in front of the address may be read.
            _ if const { D::CLASSES.is_empty() } => unsafe { self.on_heap(address, known) },
            // SAFETY: as above.
            _ => unsafe { self.holding(address, known) },
        }
    }

    /// `None` if the pointer starts no live block, or the heap needs a repair to tell.
    ///
    /// # Safety
    ///
    /// As for `Layer::describe`.
    #[inline(never)]
    pub(super) unsafe fn holding(self, address: usize, known: Known) -> Option<Holding> {
        if let Some(class) = Class::<D>::holding(address) {
            Self::in_pool_at(class, &class.pool(self), address, known)
        } else if Set::<D>::HAS_CHUNKS
            && let Some(chunk) = ChunkMap(self).holder(address)
        {
            chunk.with_pool(|pool| Self::in_pool_at(chunk.class, &pool, address, known))
        } else {
            // SAFETY: the word in front of the address may be read.
            unsafe { self.on_heap(address, known) }
        }
    }

    /// # Safety
    ///
    /// As for `holding`, and no class or chunk holds the address.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn on_heap(self, address: usize, known: Known) -> Option<Holding> {
        // SAFETY: the margins leave a word free at each of these places.
        let (label, bytes) = unsafe {
            if const { !Set::<D>::HAS_HEAP } {
                return None;
            } else if const { D::DEBUGS } {
                let (start, lead, bytes) = self.heap_block_around(address, known == Known::Live)?;
                (lead > BEFORE_DEBUG_WORDS).then(|| (start.sub(BEFORE_DEBUG_WORDS), bytes))?
            } else {
                let (payload, bytes) = self.heap().live_block(address)?;
                (payload.add(bytes - 2 * HEADER_BYTES as usize), bytes)
            }
        };
        Some(Holding { label, bytes: bytes as u32, is_on_heap: true })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn set_owner(self, Holding { label, .. }: Holding, account: Number) {
        // SAFETY: the label is the set's, and the lock is held.
        unsafe {
            match D::Protection::ECC {
                true => label.cast::<u16>().write((account as u32 * THREE_TIMES) as u16),
                false => label.write(account as u8),
            }
        }
    }

    /// After damage it may be no account's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn owner_of(self, holding: Holding) -> Number {
        // SAFETY: a live block's label was written, and the lock is held.
        let bits = unsafe {
            if !D::Protection::ECC {
                return holding.label.read().into();
            }
            u32::from(holding.label.cast::<u16>().read())
        };
        if bits == (bits & MASK) * THREE_TIMES {
            (bits & MASK) as usize
        } else {
            self.repair_label(holding.label, bits)
        }
    }

    #[cold]
    #[inline(never)]
    fn repair_label(self, label: NonNull<u8>, bits: u32) -> Number {
        let account = majority(bits, bits >> BITS, bits >> (2 * BITS)) & MASK;
        let is_a_flip = (bits ^ (account * THREE_TIMES)).is_power_of_two();
        let kind =
            if is_a_flip { FaultKind::CorrectedBookkeeping } else { FaultKind::DamagedBookkeeping };
        self.log().record(kind, label.addr().get());
        self.set_owner(Holding { label, bytes: 0, is_on_heap: false }, account as usize);
        account as usize
    }
}
