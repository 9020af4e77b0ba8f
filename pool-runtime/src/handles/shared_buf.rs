//! A buffer with several owners. Its count is a `PoolArc`'s, in a word that the bytes leave free.

use core::{marker::PhantomData, mem::ManuallyDrop, ops::Deref, ptr, ptr::NonNull};

use super::{
    AnnounceOnDrop, PoolBuf,
    arc::{Count, step},
};
use crate::PoolSet;

/// The bytes of a [`PoolBuf`], with several owners. The last to be dropped frees the block.
///
/// It is counted as a [`PoolArc`](crate::PoolArc) is: under the set's lock, and coded if the set has
/// ECC.
///
/// ```
/// #[pool_runtime::memory_pools(frames = 64x1)]
/// mod config {}
/// use config::{Category, Pools};
///
/// # fn main() {
/// let mut frame = pool_runtime::PoolBuf::<Pools>::new_in(Category::Frames).unwrap();
/// frame.extend_from_slice(b"to all").unwrap();
/// let for_radio = frame.share().unwrap();
/// let for_log = for_radio.clone();
/// drop(for_radio);
/// assert_eq!(*for_log, *b"to all");
/// drop(for_log);
/// assert_eq!(Pools::available(Category::Frames), 1);
/// # }
/// ```
pub struct SharedBuf<S: PoolSet> {
    /// Each owner has a copy, which it never changes. Its spare word holds the count.
    buffer: ManuallyDrop<PoolBuf<S>>,
}

impl<S: PoolSet> PoolBuf<S> {
    /// Makes the bytes shareable where they are. The count takes four bytes of the spare room, or
    /// else of the headroom.
    ///
    /// # Errors
    ///
    /// Hands the buffer back if neither has four.
    #[inline]
    pub fn share(self) -> Result<SharedBuf<S>, Self> {
        let Some(word) = self.spare_word() else { return Err(self) };
        // SAFETY: the word is the buffer's, is aligned, and holds none of its bytes.
        unsafe { word.cast().write(Count::<S>::new(1)) };
        Ok(SharedBuf { buffer: ManuallyDrop::new(self) })
    }
}

impl<S: PoolSet> SharedBuf<S> {
    #[inline]
    fn count(&self) -> NonNull<Count<S>> {
        // SAFETY: `share` found it, and the buffer has not changed.
        unsafe { self.buffer.spare_word().unwrap_unchecked() }.cast()
    }
}

impl<S: PoolSet> Clone for SharedBuf<S> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: this is an owner, and the new one is counted first. Only the last drops its copy.
        let clone = unsafe {
            step::<S>(self.count(), 1);
            ptr::read(self)
        };
        drop(AnnounceOnDrop::<S>(PhantomData));
        clone
    }
}

impl<S: PoolSet> Drop for SharedBuf<S> {
    #[inline]
    fn drop(&mut self) {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        // SAFETY: this owner is being dropped. If it was the last, the lock ordered the others'
        // reads before it.
        unsafe {
            if step::<S>(self.count(), -1) == 0 {
                ManuallyDrop::drop(&mut self.buffer);
            }
        }
    }
}

impl<S: PoolSet> Deref for SharedBuf<S> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.buffer
    }
}

// SAFETY: the bytes stay in their block when an owner moves.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<S: PoolSet> stable_deref_trait::StableDeref for SharedBuf<S> {}
// SAFETY: a clone points to the same bytes.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<S: PoolSet> stable_deref_trait::CloneStableDeref for SharedBuf<S> {}
