//! The common calls of a set whose accounts lie right around its core: a declared block or one of the arena's,
//! and its charge, under one lock.
//!
//! Each gives up with nothing changed on a limit, a shortage or damage, and leaves those to `layer`.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    books::{Figures, Number},
    current::{self, with_current_at_once},
    label::Holding,
};
use crate::{
    ecc::Coding,
    heap::block_bytes,
    layers::options::LayerOptions,
    owner::{Locked, lock},
    set::{Class, FreeHint, HeapOf, Request, Set},
};

/// The most that a heap block takes beyond its size, as a rest that is too small for a hole.
pub(super) const fn most_excess<D: LayerOptions>() -> u32 {
    if D::Protection::ECC { 0 } else { 8 }
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Runs `take` if the account has room for `most` bytes, and charges it for the block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn take_for(
        self,
        account: Number,
        most: u32,
        take: impl FnOnce() -> Option<(NonNull<u8>, Holding)>,
    ) -> Option<NonNull<u8>> {
        let Figures { used, blocks, peak, .. } = self.accounts().get(account)?;
        let before = used.peek()?;
        // No sum within a limit wraps, and no other that wraps finds a block.
        let needed = before.wrapping_add(most);
        // The peak is within the limit, so most calls need no more than this.
        let may_be_a_peak = peak.may_be_below(needed);
        if may_be_a_peak && needed > D::ACCOUNTS.get(account)?.limit {
            return None;
        }
        let (block, holding) = take()?;
        self.set_owner(holding, account);
        used.set(before.wrapping_add(holding.bytes));
        blocks.step(1);
        if may_be_a_peak {
            self.raise_peak(account);
        }
        Some(block)
    }

    #[cold]
    #[inline(never)]
    fn raise_peak(self, account: Number) {
        self.note_peak(account);
    }

    /// Runs `free`, and credits the block's account if that says that it has freed it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn free_for(self, address: usize, holding: Holding, free: impl FnOnce() -> bool) -> Option<()> {
        let Figures { used, blocks, .. } = self.accounts().get(self.peek_owner(holding)?)?;
        let after = used.peek()?.checked_sub(holding.bytes)?;
        free().then_some(())?;
        used.set(after);
        blocks.step(-1);
        if const { D::HAS_TASKS } {
            current::forget_task(self, address);
        }
        Some(())
    }
}

/// What to ask the heap for, if any of its blocks is aligned enough. It is at most `isize::MAX`.
#[cfg_attr(not(debug_assertions), inline(always))]
fn size_with_label<D: LayerOptions>(layout: Layout) -> Option<usize> {
    if const { Set::<D>::LINE_BYTES > 1 } {
        let lines = Set::<D>::heap_layout(layout)?;
        return HeapOf::<D>::always_aligns(lines).then_some(lines.size());
    }
    let size = layout.size() + const { D::OUTLINE.options.margins.tail_bytes };
    (HeapOf::<D>::always_aligns(layout) && size <= isize::MAX as usize).then_some(size)
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn allocate<D: LayerOptions>(request: Request<D>) -> Option<NonNull<u8>> {
    if const { !D::CLASSES.is_empty() }
        && let Some(class) = request.preferred
    {
        return with_current_at_once::<D, _>(
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked, account| {
                locked.take_for(
                    account,
                    class.block_size() as u32,
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    || {
                        let block = class.pop(locked, request.allowed.is_by_name())?;
                        // SAFETY: it is one of the class's declared blocks.
                        Some((block, unsafe {
                            locked.declared_holding(class, block.addr().get()).unwrap_unchecked()
                        }))
                    },
                )
            },
        );
    }
    let is_for_heap = const { D::OUTLINE.arena_bytes > 0 } && request.allowed.has_heap();
    let size = size_with_label::<D>(request.layout).filter(|_| is_for_heap)?;
    let bytes = block_bytes(D::Protection::ECC, size);
    with_current_at_once::<D, _>(
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked, account| {
            locked.take_for(
                account,
                bytes.saturating_add(most_excess::<D>()),
                #[cfg_attr(not(debug_assertions), inline(always))]
                // SAFETY: there is an arena, and the block is its new one.
                || unsafe {
                    let (block, bytes) = locked.heap().try_allocate_in_arena(size)?;
                    Some((block, Holding::with_tail(block, bytes)))
                },
            )
        },
    )
}

/// # Safety
///
/// As for `Layer::free`, and `class` is the hint's, or holds the address.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn free_in_class<D: LayerOptions>(
    class: Class<D>,
    address: usize,
    hint: FreeHint<D>,
) -> Option<()> {
    lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| {
            // A block that was never handed out has no label yet.
            let pool = class.pool(locked);
            let holding = locked.declared_holding(class, address)?;
            if matches!(hint, FreeHint::Unknown) && !pool.is_live(address) {
                return None;
            }
            locked.free_for(
                address,
                holding,
                // SAFETY: the block is this pool's, is live, and is given up.
                #[cfg_attr(not(debug_assertions), inline(always))]
                || unsafe { pool.push(address) },
            )
        },
    )
}

/// # Safety
///
/// As for `Layer::free`, and the hint is not `Moved`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<D: LayerOptions>(
    address: NonZero<usize>,
    hint: FreeHint<D>,
) -> Option<()> {
    let at = address.get();
    // SAFETY: the block is given up, and the heap is asked only if no class or chunk can hold it.
    unsafe {
        if const { !D::CLASSES.is_empty() } {
            if let FreeHint::InClass(class) | FreeHint::ForClass(class) = hint {
                return free_in_class(class, at, hint);
            } else if Class::<D>::any_holds(at) {
                return_for_class!(|POSITION, class| class.holds(at) => free_in_class(class, at, hint));
            }
        }
        if const { D::OUTLINE.arena_bytes == 0 || Set::<D>::HAS_CHUNKS } {
            return None;
        }
        lock(
            Set::<D>::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked| {
                let (payload, bytes) = locked.heap().likely_block_in_arena(at)?;
                locked.free_for(
                    at,
                    Holding::with_tail(payload, bytes),
                    #[cfg_attr(not(debug_assertions), inline(always))]
                    || locked.heap().try_free_in_arena(address),
                )
            },
        )
    }
}
