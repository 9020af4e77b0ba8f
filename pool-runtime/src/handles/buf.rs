//! A growable run of bytes in one block.
//!
//! ```text
//! block          start            end              capacity
//! | headroom     | the bytes      | spare room     |
//! ```

use core::{
    alloc::Layout,
    marker::PhantomData,
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
    ptr::NonNull,
};

use super::{BufError, arc::COUNT_BYTES, queued, require_waiting};
use crate::{
    AllocError, PoolSet,
    layout::routing::OPTIONAL_BUFFER_BYTES,
    report::caller::here,
    set::{CallerIn, Class, Form, SetOf},
};

/// A packet: a growable run of bytes in one block of the set `S`, with room in front for headers.
///
/// It keeps its block when it is empty, and never moves to another. Taking one writes none of its
/// bytes, and only bytes that were written can be read.
///
/// ```
/// #[pool_runtime::memory_pools(acks = 64x8, eth = 1536x6 { reserve = 2 })]
/// mod config {}
/// type Packet = pool_runtime::PoolBuf<config::Pools>;
///
/// # fn main() -> Result<(), pool_runtime::AllocError> {
/// let mut packet = Packet::with_capacity(1514)?;
/// packet.set_headroom(42)?;
/// packet.extend_from_slice(b"payload")?;
/// packet.prepend(b"udp:")?;
/// assert_eq!(*packet, *b"udp:payload");
/// packet.advance(4);
/// assert_eq!(*packet, *b"payload");
/// # Ok(())
/// # }
/// ```
// In this order a drop loads its two words at once, and an error's tag splits no store.
#[repr(C)]
pub struct PoolBuf<S: PoolSet> {
    /// `start <= end <= capacity`, and the bytes from `start` to `end` were written.
    start: usize,
    end: usize,
    /// The capacity in words, above the position of the class that was asked, or one past the classes
    /// if none was. So a drop need not search.
    origin: usize,
    /// A live block of `S` that this buffer owns. It was allocated as `origin` says.
    block: NonNull<u8>,
    /// The headroom that was set and is still unused. The bytes from there to `start` were dropped.
    #[cfg(feature = "embedded-io")]
    kept_headroom: usize,
    set: PhantomData<S>,
}

// SAFETY: it owns its bytes, and every set may be used from any thread.
unsafe impl<S: PoolSet> Send for PoolBuf<S> {}
// SAFETY: a shared buffer gives only shared bytes.
unsafe impl<S: PoolSet> Sync for PoolBuf<S> {}

const _: () = assert!(OPTIONAL_BUFFER_BYTES == COUNT_BYTES);

/// Enough for 32 classes and none.
const CLASS_BITS: u32 = 6;

/// The most that `origin` can tell: on 32 bits, a word less than 256 MiB.
const LARGEST: Layout = match Layout::array::<u32>(usize::MAX >> CLASS_BITS) {
    Ok(layout) => layout,
    Err(_) => unreachable!(),
};

/// Whole words for `bytes`, and the same with a word for a count.
#[inline(always)]
fn layouts_for(bytes: usize) -> Option<(Layout, Layout)> {
    let least = Layout::from_size_align(bytes, COUNT_BYTES).ok()?.pad_to_align();
    let most = Layout::from_size_align(least.size() + OPTIONAL_BUFFER_BYTES, COUNT_BYTES).ok()?;
    (most.size() <= LARGEST.size()).then_some((least, most))
}

impl<S: PoolSet> PoolBuf<S> {
    /// An empty buffer for at least `capacity` bytes, headroom included. It is a request by size, so
    /// it leaves every reserve.
    ///
    /// It asks for whole words, and for one more for [`share`](Self::share) unless that would take
    /// it out of the smallest class that fits. That is its capacity, even in a larger block.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Result<Self, AllocError> {
        Self::sized_for(capacity, here())
    }

    #[inline]
    fn sized_for(capacity: usize, caller: CallerIn<S>) -> Result<Self, AllocError> {
        let Some((least, most)) = layouts_for(capacity) else {
            return Err(SetOf::<S>::refuse_oversized(capacity, caller));
        };
        let (block, class, layout) = SetOf::<S>::allocate_between(least, most, caller)?;
        // SAFETY: the block is new, and was allocated so.
        Ok(unsafe { Self::empty(block, class, layout) })
    }

    /// An empty buffer that has all of one of a class's declared blocks. It may take the class's
    /// reserve, and uses no chunk, other class or heap.
    ///
    /// # Errors
    ///
    /// If all of those blocks are in use, or the class has none.
    #[inline(always)]
    #[track_caller]
    pub fn new_in(category: S::Category) -> Result<Self, AllocError> {
        Self::named_for(category, here())
    }

    #[inline]
    fn named_for(category: S::Category, caller: CallerIn<S>) -> Result<Self, AllocError> {
        let (class, layout) = Self::whole_block(category);
        let block = SetOf::<S>::allocate_in(category, layout, caller)?;
        // SAFETY: the block is new, and was allocated so.
        Ok(unsafe { Self::empty(block, class, layout) })
    }

    /// As [`with_capacity`](Self::with_capacity), but it waits for a block, in turn with the class's
    /// other waiters. The build fails unless the set has `wait = true`.
    ///
    /// # Errors
    ///
    /// At once if no class fits, as only a class can be waited for, or if every such block is
    /// reserved and there is no heap.
    #[inline(always)]
    #[track_caller]
    pub fn with_capacity_async(capacity: usize) -> impl Future<Output = Result<Self, AllocError>> {
        const { require_waiting::<S>() };
        Self::wait_by_size(capacity, here())
    }

    async fn wait_by_size(capacity: usize, caller: CallerIn<S>) -> Result<Self, AllocError> {
        let (class, layout, form) = layouts_for(capacity)
            .and_then(|(least, most)| {
                let class = Class::for_request(least.size(), least.align())?;
                let layout = class.at_most(most);
                class.can_be_waited_for(layout).then_some((
                    class,
                    layout,
                    Form::of_buffer(least, layout),
                ))
            })
            .ok_or_else(|| SetOf::<S>::refuse_oversized(capacity, caller))?;
        // SAFETY: the block is new, and was allocated so.
        let own = move |block| unsafe { Self::empty(block, Some(class), layout) };
        // SAFETY: no smaller class fits even the least, and the layout has at least a word.
        Ok(unsafe { queued::wait_by_size::<S, _>(class, (layout, form), caller, own) }.await)
    }

    /// As [`new_in`](Self::new_in), but it waits for a block. No waiter by size holds it up. The build
    /// fails unless the set has `wait = true`.
    ///
    /// # Errors
    ///
    /// At once, if the class was declared with no blocks.
    #[inline(always)]
    #[track_caller]
    pub fn new_async_in(category: S::Category) -> impl Future<Output = Result<Self, AllocError>> {
        const { require_waiting::<S>() };
        let (class, layout) = Self::whole_block(category);
        // SAFETY: the block is new, and was allocated so.
        let own = move |block| unsafe { Self::empty(block, class, layout) };
        queued::wait_in::<S, _>(category, layout, here(), own)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn whole_block(category: S::Category) -> (Option<Class<S::__Declared>>, Layout) {
        let class = Class::at(S::__position(category));
        (class, class.map_or(LARGEST, |class| class.at_most(LARGEST)))
    }

    /// # Safety
    ///
    /// The block has no other owner, and was allocated with `layout`, which is whole words and at most `LARGEST`. `class` is
    /// the class that was named, or else the smallest that fits.
    #[inline(always)]
    unsafe fn empty(
        block: NonNull<u8>,
        class: Option<Class<S::__Declared>>,
        layout: Layout,
    ) -> Self {
        let class = class.map_or(Class::<S::__Declared>::COUNT, Class::position);
        debug_assert!(layout.size().is_multiple_of(COUNT_BYTES) && layout.size() <= LARGEST.size());
        let origin = (layout.size() / COUNT_BYTES) << CLASS_BITS | class;
        Self {
            start: 0,
            end: 0,
            origin,
            block,
            #[cfg(feature = "embedded-io")]
            kept_headroom: 0,
            set: PhantomData,
        }
    }

    /// The headroom, the bytes and the spare room together. It never changes.
    #[inline]
    pub fn capacity(&self) -> usize {
        (self.origin >> CLASS_BITS) * COUNT_BYTES
    }

    /// How many bytes [`prepend`](Self::prepend) has room for.
    #[inline]
    pub fn headroom(&self) -> usize {
        self.start
    }

    /// Keeps the block's first `bytes` for headers.
    ///
    /// # Errors
    ///
    /// If the buffer is not empty, or its capacity is less.
    #[inline]
    pub fn set_headroom(&mut self, bytes: usize) -> Result<(), BufError> {
        if !self.is_empty() {
            return Err(BufError::NotEmpty);
        } else if bytes > self.capacity() {
            return Err(BufError::NoRoom);
        }
        (self.start, self.end) = (bytes, bytes);
        #[cfg(feature = "embedded-io")]
        {
            self.kept_headroom = bytes;
        }
        Ok(())
    }

    /// Adds `bytes` at the end.
    ///
    /// # Errors
    ///
    /// If the spare room is too small. Nothing is added then.
    #[inline]
    pub fn extend_from_slice(&mut self, bytes: &[u8]) -> Result<(), BufError> {
        let room = self.spare_capacity_mut().get_mut(..bytes.len()).ok_or(BufError::NoRoom)?;
        // SAFETY: the room is as long as the bytes, and is borrowed mutably, so they are apart.
        unsafe { room.as_mut_ptr().copy_from_nonoverlapping(bytes.as_ptr().cast(), bytes.len()) };
        self.end += bytes.len();
        Ok(())
    }

    /// Adds `bytes` in front, in the headroom. The others stay where they are.
    ///
    /// # Errors
    ///
    /// If the headroom is too small. Nothing is added then.
    #[inline]
    pub fn prepend(&mut self, bytes: &[u8]) -> Result<(), BufError> {
        self.start = self.start.checked_sub(bytes.len()).ok_or(BufError::NoRoom)?;
        #[cfg(feature = "embedded-io")]
        {
            self.kept_headroom = self.kept_headroom.min(self.start);
        }
        // SAFETY: these bytes were headroom, which nothing else refers to.
        unsafe { self.front().as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    /// Drops the first `count` bytes, or all if there are fewer. They become headroom.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.start += count.min(self.len());
    }

    /// Drops the bytes from `len` on, if there are any.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.end = self.start + len.min(self.len());
    }

    /// Truncates the buffer to `len`, or fills it up to that with `value`.
    ///
    /// # Errors
    ///
    /// If the spare room is too small. Nothing is added then.
    #[inline]
    pub fn resize(&mut self, len: usize, value: u8) -> Result<(), BufError> {
        let added = len.saturating_sub(self.len());
        let room = self.spare_capacity_mut().get_mut(..added).ok_or(BufError::NoRoom)?;
        room.fill(MaybeUninit::new(value));
        self.end = self.start + len;
        Ok(())
    }

    /// The room behind the bytes, for a receiver to fill before it calls [`set_len`](Self::set_len).
    /// It stays where it is when the buffer is moved.
    #[inline]
    pub fn spare_capacity_mut(&mut self) -> &mut [MaybeUninit<u8>] {
        // SAFETY: this is the rest of what was allocated, and only the buffer reaches it.
        unsafe {
            NonNull::slice_from_raw_parts(
                self.block.add(self.end).cast(),
                self.capacity() - self.end,
            )
            .as_mut()
        }
    }

    /// Sets the length, and writes nothing.
    ///
    /// # Safety
    ///
    /// `len` is at most the capacity less the headroom, and the bytes that it adds were written.
    #[inline]
    pub unsafe fn set_len(&mut self, len: usize) {
        self.end = self.start + len;
    }

    /// Moves the bytes down over those that were dropped, if that turns too little spare room into at least
    /// `least` bytes.
    #[cfg(feature = "embedded-io")]
    pub(super) fn make_room(&mut self, wanted: usize, least: usize) {
        let (spare, dropped) = (self.capacity() - self.end, self.start - self.kept_headroom);
        if spare < wanted && spare + dropped >= least {
            // SAFETY: both runs are inside the block, and only the buffer reaches them.
            unsafe { self.front().copy_to(self.block.add(self.kept_headroom), self.len()) };
            (self.start, self.end) = (self.kept_headroom, self.end - dropped);
        }
    }

    #[inline(always)]
    fn front(&self) -> NonNull<u8> {
        // SAFETY: the start is within the capacity.
        unsafe { self.block.add(self.start) }
    }

    /// A word of the block that has none of the bytes: the last, or else the first.
    #[inline]
    pub(super) fn spare_word(&self) -> Option<NonNull<u32>> {
        if self.capacity() - self.end >= COUNT_BYTES {
            // SAFETY: so this is inside the block.
            Some(unsafe { self.block.add(self.capacity() - COUNT_BYTES).cast() })
        } else {
            (self.start >= COUNT_BYTES).then_some(self.block.cast())
        }
    }
}

impl<S: PoolSet> Drop for PoolBuf<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        let class = self.origin % (1 << CLASS_BITS);
        // SAFETY: the buffer owns the block, which was asked of that class, and this is its last use.
        unsafe { SetOf::<S>::free_remembered(self.block, class) };
    }
}

impl<S: PoolSet> Deref for PoolBuf<S> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: these bytes were written, and are live while the buffer is.
        unsafe { NonNull::slice_from_raw_parts(self.front(), self.end - self.start).as_ref() }
    }
}

impl<S: PoolSet> DerefMut for PoolBuf<S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`, and only the buffer reaches them.
        unsafe { NonNull::slice_from_raw_parts(self.front(), self.end - self.start).as_mut() }
    }
}

// SAFETY: the bytes stay in their block when the buffer moves.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<S: PoolSet> stable_deref_trait::StableDeref for PoolBuf<S> {}
