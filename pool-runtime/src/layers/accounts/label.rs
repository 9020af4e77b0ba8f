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
/// Undoes `THREE_TIMES`, and takes any other bits to a number above `MASK`.
const INVERSE: u32 = 0x3FF0_7FE1;
const _: () = assert!(THREE_TIMES.wrapping_mul(INVERSE) == 1);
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
    /// How far into a heap block the user's bytes start.
    pub(super) lead: usize,
}

impl Holding {
    /// # Safety
    ///
    /// `payload` is that of a heap block of so many bytes, in a set without `debug`.
    #[inline(always)]
    pub(super) unsafe fn with_tail(payload: NonNull<u8>, bytes: usize) -> Self {
        // SAFETY: the block's last word is in it.
        let label = unsafe { payload.add(bytes - 2 * HEADER_BYTES as usize) };
        Self { label, bytes: bytes as u32, is_on_heap: true, lead: 0 }
    }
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
        Some(Holding { label, bytes: class.block_size() as u32, is_on_heap: false, lead: 0 })
    }

    /// For one of the class's declared blocks, live or not. `None` for any other address.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn declared_holding(self, class: Class<D>, address: usize) -> Option<Holding> {
        Self::in_pool_at(class, &class.pool(self), address, Known::Live)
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
        unsafe {
            if const { !Set::<D>::HAS_HEAP } {
                None
            } else if const { D::DEBUGS } {
                let (start, lead, bytes) = self.heap_block_around(address, known == Known::Live)?;
                let label = (lead > BEFORE_DEBUG_WORDS).then(|| start.sub(BEFORE_DEBUG_WORDS))?;
                Some(Holding { label, bytes: bytes as u32, is_on_heap: true, lead })
            } else {
                let (payload, bytes) = self.heap().live_block(address)?;
                Some(Holding::with_tail(payload, bytes))
            }
        }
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

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn label_bits(self, Holding { label, .. }: Holding) -> u32 {
        // SAFETY: a block's label was written, and the lock is held.
        unsafe {
            if D::Protection::ECC { label.cast::<u16>().read().into() } else { label.read().into() }
        }
    }

    /// As `owner_of`, unless the label needs a repair.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek_owner(self, holding: Holding) -> Option<Number> {
        let bits = self.label_bits(holding);
        let account = if D::Protection::ECC { bits.wrapping_mul(INVERSE) } else { bits };
        (!D::Protection::ECC || account <= MASK).then_some(account as usize)
    }

    /// After damage it may be no account's.
    pub(super) fn owner_of(self, holding: Holding) -> Number {
        self.peek_owner(holding).unwrap_or_else(|| self.repair_label(holding))
    }

    #[cold]
    #[inline(never)]
    fn repair_label(self, holding: Holding) -> Number {
        let bits = self.label_bits(holding);
        let account = majority(bits, bits >> BITS, bits >> (2 * BITS)) & MASK;
        let is_a_flip = (bits ^ (account * THREE_TIMES)).is_power_of_two();
        let kind =
            if is_a_flip { FaultKind::CorrectedBookkeeping } else { FaultKind::DamagedBookkeeping };
        self.log().record(kind, holding.label.addr().get());
        self.set_owner(holding, account as usize);
        account as usize
    }
}
