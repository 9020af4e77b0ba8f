//! Finding the class, the chunk or the heap that holds a pointer, and freeing its block there.

use core::{num::NonZero, ptr::NonNull};

use super::{BlockInfo, Class, Declaration, FreeHint, Notice, Set, Supplier, chunks};
use crate::{
    FreeError,
    ecc::Coding,
    owner::{Locked, Owner, lock},
    pool::LockedPool,
};

/// Frees a live declared block, or one of the arena's. An error has the address, and nothing has changed.
///
/// # Safety
///
/// As for `Layer::free`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free_at_once<D: Declaration>(
    address: NonZero<usize>,
    hint: FreeHint<D>,
) -> Result<(), usize> {
    let at = address.get();
    // SAFETY: the block is given up, and each pool gets only a pointer that its contract allows.
    unsafe {
        if const { !D::CLASSES.is_empty() } {
            if let FreeHint::InClass(class) | FreeHint::ForClass(class) = hint {
                return push(class, at, hint);
            } else if Class::<D>::any_holds(at) {
                return_for_class!(|POSITION, class| class.holds(at) => push(class, at, hint));
            }
        }
        // A chunk's blocks lie inside one of the heap's, so the chunks are asked first.
        if Set::<D>::HAS_HEAP && !Set::<D>::HAS_CHUNKS {
            return Set::<D>::heap().free_at_once(address);
        }
    }
    Err(at)
}

/// # Safety
///
/// As for `Layer::free`, and `class` is the hint's, or holds the address.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn push<D: Declaration>(
    class: Class<D>,
    address: usize,
    hint: FreeHint<D>,
) -> Result<(), usize> {
    lock(
        Set::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| {
            let pool = class.pool(locked);
            // With ECC the push checks the block itself.
            let is_its_own = D::Protection::ECC
                || match hint {
                    FreeHint::InClass(_) => true,
                    FreeHint::ForClass(_) => locked.misplaced().is_none_or(|it| it.get() == 0),
                    FreeHint::Unknown | FreeHint::Moved => pool.live_block(address).is_ok(),
                };
            // SAFETY: the block is given up. Without ECC it was just found to be live, and the pool's.
            unsafe {
                if !(is_its_own && pool.push(address)) {
                    return Err(address);
                }
                D::Supplier::after_push(&pool);
            }
            Ok(())
        },
    )
}

/// Frees a block that a request by name may have put in any class, in a set without ECC.
///
/// # Safety
///
/// The block is live, is a declared one, and is given up.
#[inline(never)]
pub(super) unsafe fn free_misplaced<D: Declaration>(address: usize) {
    debug_assert!(!D::Protection::ECC && Class::<D>::any_holds(address));
    if let Some(class) = Class::<D>::holding(address) {
        // SAFETY: the block is live, is this class's, and is given up.
        lock(Set::new(), |locked| unsafe { class.pool(locked).push(address) });
    }
}

/// Frees a block wherever it is from, with repairs.
///
/// # Safety
///
/// As for `free_raw`.
#[inline(never)]
pub(super) unsafe fn free_or_refuse<D: Declaration>(
    address: NonZero<usize>,
) -> Result<(), FreeError> {
    let at = address.get();
    // SAFETY: the block is given up, and the heap is asked only if no class or chunk holds it.
    let outcome = unsafe {
        if const { !D::CLASSES.is_empty() }
            && let Some(class) = Class::<D>::holding(at)
        {
            lock(Set::new(), |locked| free_in_pool::<D>(&class.pool(locked), at))
        } else if Set::<D>::HAS_CHUNKS
            && let Some(outcome) = chunks::free::<D>(at)
        {
            outcome
        } else if Set::<D>::HAS_HEAP {
            Set::<D>::heap().free(address)
        } else {
            Err(FreeError::Foreign)
        }
    };
    if let Err(error) = outcome {
        Set::<D>::refuse_pointer(error, at);
    }
    outcome
}

/// # Safety
///
/// As for `LockedPool::free`.
#[inline(always)]
pub(super) unsafe fn free_in_pool<D: Declaration>(
    pool: &LockedPool<'_, D::Protection>,
    address: usize,
) -> Result<(), FreeError> {
    // SAFETY: the block is given up, and the supplier hears of it only if it went back.
    unsafe {
        let outcome = pool.free(address);
        if const { !D::Supplier::IS_DIRECT } && outcome.is_ok() {
            D::Supplier::after_push(pool);
        }
        outcome
    }
}

impl<D: Declaration> Set<D> {
    /// Counts and logs a pointer that is no live block.
    #[cold]
    pub(crate) fn refuse_pointer(error: FreeError, address: usize) -> FreeError {
        if const { Self::HAS_LAYERS } && error == FreeError::AlreadyFree {
            Self::notify(Notice::FreedAgain { address });
        }
        lock(Self::new(), |locked| locked.log().refuse_free(error, address));
        Self::new().announce();
        error
    }

    /// Runs `f` under the lock on the declared blocks or the chunk that hold `address`, if any do.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn with_pool<R>(
        address: usize,
        f: impl FnOnce(Locked<'_, Self>, Class<D>, LockedPool<'_, D::Protection>) -> R,
    ) -> Option<R> {
        if const { D::CLASSES.is_empty() } {
            None
        } else if let Some(class) = Class::<D>::holding(address) {
            Some(lock(Self::new(), |locked| f(locked, class, class.pool(locked))))
        } else if Self::HAS_CHUNKS {
            chunks::with_holder(address, f)
        } else {
            None
        }
    }

    /// As `Layer::describe`, if a class or a chunk holds the pointer.
    #[inline]
    pub(super) fn describe_in_class(block: NonNull<u8>) -> Option<Result<BlockInfo<D>, FreeError>> {
        Self::with_pool(block.addr().get(), |_, class, pool| {
            let start = pool.live_block(block.addr().get())?;
            Ok(BlockInfo { start, capacity: class.block_size(), class: Some(class) })
        })
    }
}
