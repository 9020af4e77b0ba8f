//! A block with several owners. The count follows the value, and is kept under the set's lock, so
//! it needs no atomics.

use core::{alloc::Layout, marker::PhantomData, mem::ManuallyDrop, ops::Deref, ptr::NonNull};

use super::{AnnounceOnDrop, FreeOnDrop, allocate_sized, require_place_in, slice};
use crate::{
    AllocError, NewError, PoolSet,
    ecc::{Word, address_of, an_code::CONFIRMED_MAX},
    owner::lock,
    report::caller::here,
    set::{CallerIn, Declaration, SetOf},
};

pub(super) type Count<S> = Word<<<S as PoolSet>::__Declared as Declaration>::Protection>;

/// The size of a count, and its alignment.
pub(super) const COUNT_BYTES: usize = 4;

/// A shared value in a block of the set `S`. It behaves as `Arc` does, without weak references.
///
/// The count takes 4 bytes of the block, and is coded if the set has ECC. If it saturates, or is
/// damaged past repair, the block is never freed. Cloning and dropping take the lock once.
///
/// ```
/// #[pool_runtime::memory_pools(packets = 64x2)]
/// mod config {}
/// use config::{Category, PoolArc, Pools};
///
/// # fn main() {
/// let for_radio = PoolArc::new([0u8; 60]).unwrap();
/// let for_log = for_radio.clone();
/// drop(for_radio);
/// assert_eq!(Pools::available(Category::Packets), 1);
/// drop(for_log);
/// assert_eq!(Pools::available(Category::Packets), 2);
/// # }
/// ```
pub struct PoolArc<T: ?Sized, S: PoolSet> {
    /// A live value that starts a block of `S`, laid out by `with_count`.
    pub(super) value: NonNull<T>,
    set: PhantomData<S>,
    owns: PhantomData<T>,
}

// SAFETY: as for `Arc`: any owner may read the value, and the last one drops it.
unsafe impl<T: ?Sized + Send + Sync, S: PoolSet> Send for PoolArc<T, S> {}
// SAFETY: a shared owner can be cloned into a sent one, so the bounds are the same.
unsafe impl<T: ?Sized + Send + Sync, S: PoolSet> Sync for PoolArc<T, S> {}
impl<T: ?Sized, S: PoolSet> Unpin for PoolArc<T, S> {}

/// The layout of a value followed by its count, or `None` if that is too large.
#[inline(always)]
const fn with_count(value: Layout) -> Option<Layout> {
    let align = if value.align() > COUNT_BYTES { value.align() } else { COUNT_BYTES };
    match Layout::from_size_align(value.size().next_multiple_of(COUNT_BYTES) + COUNT_BYTES, align) {
        Ok(layout) => Some(layout),
        Err(_) => None,
    }
}

/// Adds `by` to a count unless it is saturated, and returns the new count. A count whose repair is
/// not sure saturates, as one that is too low would free a live value.
///
/// # Safety
///
/// The caller is one of the count's owners, and the change is true.
#[inline(never)]
pub(super) unsafe fn step<S: PoolSet>(count: NonNull<Count<S>>, by: i32) -> u32 {
    lock(SetOf::<S>::new(), |locked| {
        // SAFETY: the caller is an owner until the lock is left, so the block is live.
        let (count, max) = (unsafe { count.as_ref() }, Count::<S>::MAX);
        let owners = match count.peek() {
            // A live count is not 0, but zeros are a codeword.
            0 => Err(locked.log().damaged(address_of(count))),
            owners if owners <= max => Ok(owners),
            _ => count.read_compactly(CONFIRMED_MAX, locked.log()),
        };
        let stepped = owners
            .ok()
            .filter(|owners| (1..max).contains(owners))
            .map_or(max, |owners| owners.wrapping_add_signed(by));
        count.set(stepped);
        stepped
    })
}

impl<T, S: PoolSet> PoolArc<T, S> {
    const LAYOUT: Layout = with_count(Layout::new::<T>()).expect("the type is too large");

    /// Moves `value` into a block that has 4 bytes to spare.
    ///
    /// # Errors
    ///
    /// Hands the value back if there is no block for it.
    #[inline(always)]
    #[track_caller]
    pub fn new(value: T) -> Result<Self, NewError<T>> {
        const {
            require_place_in::<S>(
                Self::LAYOUT,
                "A `PoolArc` adds 4 bytes for its count: add a class that fits, or a `heap`",
            )
        };
        Self::new_for(value, here())
    }

    #[inline]
    fn new_for(value: T, caller: CallerIn<S>) -> Result<Self, NewError<T>> {
        match allocate_sized::<S>(Self::LAYOUT, caller) {
            // SAFETY: the new block has room for the value and its count.
            Ok(block) => unsafe {
                block.cast().write(value);
                Ok(Self::first_owner(block.cast()))
            },
            Err(error) => Err(NewError::new(value, error)),
        }
    }

    /// Gives up this owner, and returns the value if it was the last.
    pub fn into_inner(this: Self) -> Option<T> {
        let this = ManuallyDrop::new(this);
        // SAFETY: the last owner reads the value once, and frees its block.
        let inner = unsafe { Self::release(&this) }.then(|| unsafe {
            let inner = this.value.read();
            drop(FreeOnDrop::<T, S>::new(this.value, Self::LAYOUT));
            inner
        });
        drop(AnnounceOnDrop::<S>(PhantomData));
        inner
    }
}

impl<T: Clone, S: PoolSet> PoolArc<[T], S> {
    /// A shared copy of `source`, in the smallest class that has 4 bytes to spare.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn from_slice(source: &[T]) -> Result<Self, AllocError> {
        Self::cloned_for(source, here())
    }

    fn cloned_for(source: &[T], caller: CallerIn<S>) -> Result<Self, AllocError> {
        let layout = with_count(Layout::for_value(source))
            .ok_or_else(|| SetOf::<S>::refuse_oversized(size_of_val(source), caller))?;
        // SAFETY: the layout has room for the elements and their count, and `fill` passes only
        // indexes below the length.
        unsafe {
            let element = |index: usize| source.get_unchecked(index).clone();
            let value = slice::fill::<T, S>(layout, source.len(), element, caller)?;
            Ok(Self::first_owner(value))
        }
    }
}

impl<T: ?Sized, S: PoolSet> PoolArc<T, S> {
    /// # Safety
    ///
    /// `value` is as the field says, and this owner is counted.
    #[inline(always)]
    pub(super) const unsafe fn from_non_null(value: NonNull<T>) -> Self {
        Self { value, set: PhantomData, owns: PhantomData }
    }

    /// # Safety
    ///
    /// `value` is as the field says, but has no count yet and no other owner.
    #[inline(always)]
    unsafe fn first_owner(value: NonNull<T>) -> Self {
        // SAFETY: the count is written before the owner can be used.
        unsafe {
            let this = Self::from_non_null(value);
            Self::count_place(&this).write(Word::new(1));
            this
        }
    }

    #[inline(always)]
    fn count_place(this: &Self) -> NonNull<Count<S>> {
        let offset = size_of_val::<T>(this).next_multiple_of(COUNT_BYTES);
        // SAFETY: `with_count` left room for it there.
        unsafe { this.value.cast::<u8>().add(offset).cast() }
    }

    /// Returns whether this was the last owner.
    ///
    /// # Safety
    ///
    /// The owner is given up.
    #[inline]
    unsafe fn release(this: &Self) -> bool {
        // SAFETY: it is an owner until the count has been stepped.
        unsafe { step::<S>(Self::count_place(this), -1) == 0 }
    }

    /// How many owners there are now.
    pub fn strong_count(this: &Self) -> usize {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        // SAFETY: it is an owner, and the count stays.
        unsafe { step::<S>(Self::count_place(this), 0) as usize }
    }

    /// The value, if this is its only owner.
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        // SAFETY: there is no other owner, and this one is borrowed, so none can appear.
        if Self::strong_count(this) == 1 { Some(unsafe { this.value.as_mut() }) } else { None }
    }

    /// Whether both own the same block.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.value.addr() == other.value.addr()
    }
}

impl<T: ?Sized, S: PoolSet> Clone for PoolArc<T, S> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: this is an owner, and the new one is counted first.
        let clone = unsafe {
            step::<S>(Self::count_place(self), 1);
            Self::from_non_null(self.value)
        };
        drop(AnnounceOnDrop::<S>(PhantomData));
        clone
    }
}

impl<T: ?Sized, S: PoolSet> Drop for PoolArc<T, S> {
    #[inline]
    fn drop(&mut self) {
        let _announce = AnnounceOnDrop::<S>(PhantomData);
        if let Some(layout) = with_count(Layout::for_value::<T>(self))
            // SAFETY: this owner is being dropped.
            && unsafe { Self::release(self) }
        {
            // SAFETY: this was the last owner, and the lock ordered the others' reads before it.
            unsafe {
                let _block = FreeOnDrop::<T, S>::new(self.value, layout);
                self.value.drop_in_place();
            }
        }
    }
}

impl<T: ?Sized, S: PoolSet> Deref for PoolArc<T, S> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the value is live while any owner is.
        unsafe { self.value.as_ref() }
    }
}

// SAFETY: the value stays in its block when an owner moves.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<T: ?Sized, S: PoolSet> stable_deref_trait::StableDeref for PoolArc<T, S> {}
// SAFETY: a clone points to the same value.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<T: ?Sized, S: PoolSet> stable_deref_trait::CloneStableDeref for PoolArc<T, S> {}
