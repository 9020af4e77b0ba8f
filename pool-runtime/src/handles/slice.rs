//! Boxes of slices and strings, whose class is picked at run time.

use core::{alloc::Layout, mem, ptr::NonNull};

use bytemuck::Zeroable;

use super::{FreeOnDrop, PoolBox, allocate_unsized};
use crate::{
    AllocError, PoolSet,
    report::caller::here,
    set::{CallerIn, SetOf},
};

/// The elements written so far, which are dropped if making the next one panics.
struct Written<T> {
    start: NonNull<T>,
    len: usize,
}

impl<T> Drop for Written<T> {
    fn drop(&mut self) {
        // SAFETY: this many were written, and nothing else will drop them.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place() };
    }
}

/// Takes a block with `layout`, and fills its start with `len` elements.
///
/// # Safety
///
/// `layout` has the room and the alignment for them.
#[inline]
pub(super) unsafe fn fill<T, S: PoolSet>(
    layout: Layout,
    len: usize,
    mut element: impl FnMut(usize) -> T,
    caller: CallerIn<S>,
) -> Result<NonNull<[T]>, AllocError> {
    let start = allocate_unsized::<S>(layout, caller)?.cast::<T>();
    let slice = NonNull::slice_from_raw_parts(start, len);
    // SAFETY: the block is new, and is freed only if this function unwinds.
    let block = unsafe { FreeOnDrop::<[T], S>::new(slice, layout) };
    let mut written = Written { start, len: 0 };
    while written.len < len {
        let value = element(written.len);
        // SAFETY: the block has room for `len` elements.
        unsafe { start.add(written.len).write(value) };
        written.len += 1;
    }
    mem::forget((written, block));
    Ok(slice)
}

fn array_layout<T, S: PoolSet>(len: usize, caller: CallerIn<S>) -> Result<Layout, AllocError> {
    Layout::array::<T>(len)
        .map_err(|_| SetOf::<S>::refuse_oversized(len.saturating_mul(size_of::<T>()), caller))
}

impl<T, S: PoolSet> PoolBox<[T], S> {
    /// `len` elements, each made in place from its index.
    ///
    /// # Errors
    ///
    /// If there is no block. `element` is then not called.
    #[inline(always)]
    #[track_caller]
    pub fn from_fn(len: usize, element: impl FnMut(usize) -> T) -> Result<Self, AllocError> {
        Self::filled_for(len, element, here())
    }

    fn filled_for(
        len: usize,
        element: impl FnMut(usize) -> T,
        caller: CallerIn<S>,
    ) -> Result<Self, AllocError> {
        let layout = array_layout::<T, S>(len, caller)?;
        // SAFETY: the layout is the slice's, and the filled block has no other owner.
        unsafe { Ok(Self::from_non_null(fill::<T, S>(layout, len, element, caller)?)) }
    }

    /// A copy of `source`, in the smallest class that fits it.
    ///
    /// ```
    /// #[pool_runtime::memory_pools(short = 16x4, long = 256x2)]
    /// mod config {}
    ///
    /// # fn main() {
    /// let mut packet = config::PoolBox::<[u8]>::from_slice(b"hello, world").unwrap();
    /// packet.truncate(5);
    /// assert_eq!(*packet, *b"hello");
    /// assert_eq!(config::category_of(packet.as_ptr()), Some(config::Category::Short));
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn from_slice(source: &[T]) -> Result<Self, AllocError>
    where
        T: Clone,
    {
        Self::cloned_for(source, here())
    }

    fn cloned_for(source: &[T], caller: CallerIn<S>) -> Result<Self, AllocError>
    where
        T: Clone,
    {
        // SAFETY: only indexes below the length are passed.
        Self::filled_for(
            source.len(),
            |index| unsafe { source.get_unchecked(index) }.clone(),
            caller,
        )
    }

    /// `len` elements of all zeros.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn zeroed_slice(len: usize) -> Result<Self, AllocError>
    where
        T: Zeroable,
    {
        Self::zeroed_slice_for(len, here())
    }

    fn zeroed_slice_for(len: usize, caller: CallerIn<S>) -> Result<Self, AllocError>
    where
        T: Zeroable,
    {
        let start = allocate_unsized::<S>(array_layout::<T, S>(len, caller)?, caller)?.cast::<T>();
        // SAFETY: the new block has room for `len` elements, and zeros are valid ones.
        unsafe {
            start.write_bytes(0, len);
            Ok(Self::from_non_null(NonNull::slice_from_raw_parts(start, len)))
        }
    }

    /// Drops the elements from `len` on. The block stays as it is, unless no element is left.
    pub fn truncate(&mut self, len: usize) {
        let Some(cut) = self.len().checked_sub(len) else { return };
        let (old, start) = (self.value, self.value.cast::<T>());
        let old_layout = Layout::for_value::<[T]>(self);
        // The box is shortened first, so that a panicking `Drop` cannot run twice.
        self.value =
            NonNull::slice_from_raw_parts(if len == 0 { NonNull::dangling() } else { start }, len);
        // SAFETY: the box no longer owns the tail, nor, if it is empty, the block.
        unsafe {
            let _block = (len == 0).then(|| FreeOnDrop::<[T], S>::new(old, old_layout));
            NonNull::slice_from_raw_parts(start.add(len), cut).drop_in_place();
        }
    }
}

impl<S: PoolSet> PoolBox<str, S> {
    /// A copy of `text`, in the smallest class that fits it.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[allow(
        clippy::should_implement_trait,
        reason = "works without an import, as `from_slice` does"
    )]
    #[inline(always)]
    #[track_caller]
    pub fn from_str(text: &str) -> Result<Self, AllocError> {
        Self::text_for(text, here())
    }

    fn text_for(text: &str, caller: CallerIn<S>) -> Result<Self, AllocError> {
        let bytes = PoolBox::<[u8], S>::cloned_for(text.as_bytes(), caller)?;
        // SAFETY: the bytes are a copy of a string's.
        Ok(unsafe { Self::from_raw(PoolBox::into_raw(bytes) as *mut str) })
    }
}

impl<S: PoolSet> TryFrom<&str> for PoolBox<str, S> {
    type Error = AllocError;

    #[inline(always)]
    #[track_caller]
    fn try_from(text: &str) -> Result<Self, AllocError> {
        Self::from_str(text)
    }
}

impl<T: Clone, S: PoolSet> TryFrom<&[T]> for PoolBox<[T], S> {
    type Error = AllocError;

    #[inline(always)]
    #[track_caller]
    fn try_from(source: &[T]) -> Result<Self, AllocError> {
        Self::from_slice(source)
    }
}

/// What [`PoolBox::try_clone`] can copy: `Clone` types, slices of them, and `str`.
pub trait TryClone: CloneIntoBox {}

impl<T: ?Sized + CloneIntoBox> TryClone for T {}

#[allow(unreachable_pub, reason = "seals `TryClone`")]
pub trait CloneIntoBox {
    fn clone_into_box<S: PoolSet>(
        &self,
        caller: CallerIn<S>,
    ) -> Result<PoolBox<Self, S>, AllocError>;
}

impl<T: Clone> CloneIntoBox for T {
    fn clone_into_box<S: PoolSet>(&self, caller: CallerIn<S>) -> Result<PoolBox<T, S>, AllocError> {
        let () = PoolBox::<T, S>::HAS_PLACE;
        Ok(PoolBox::write(PoolBox::uninit_for(caller)?, self.clone()))
    }
}

impl<T: Clone> CloneIntoBox for [T] {
    fn clone_into_box<S: PoolSet>(
        &self,
        caller: CallerIn<S>,
    ) -> Result<PoolBox<[T], S>, AllocError> {
        PoolBox::cloned_for(self, caller)
    }
}

impl CloneIntoBox for str {
    fn clone_into_box<S: PoolSet>(
        &self,
        caller: CallerIn<S>,
    ) -> Result<PoolBox<str, S>, AllocError> {
        PoolBox::text_for(self, caller)
    }
}

impl<T: ?Sized + TryClone, S: PoolSet> PoolBox<T, S> {
    /// A copy in a block of its own. There is no `Clone`, as that could only panic on a full set.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn try_clone(&self) -> Result<Self, AllocError> {
        T::clone_into_box(self, here())
    }
}
