//! The core of a pool set: classes, chunks, a heap and waiters behind one lock.
//!
//! A call enters through `dispatch` or `realloc`, passes the set's layers, and reaches `backend`. No module
//! here knows which layers there are.

// What a set is made of.
mod control;
pub(crate) mod declaration;
pub(crate) mod queue;
#[macro_use]
mod class;

// The interface of layers.
mod layer;
mod request;
pub(crate) mod supplier;

// The core.
pub(crate) mod backend;
pub(crate) mod chunk_map;
mod chunks;
mod free;
mod maintenance;
mod search;

#[cfg(feature = "fault-injection")]
pub(crate) mod failures;
pub(crate) mod waiting;

// The ways in.
mod dispatch;
pub(crate) mod locate;
mod pool_set;
mod realloc;
mod regions;
mod status;

use core::{alloc::Layout, fmt, marker::PhantomData, mem::MaybeUninit, ptr::NonNull};

pub(crate) use self::{
    class::Class,
    control::HeapOf,
    declaration::Declaration,
    layer::{Layer, Notice, state_at},
    pool_set::{CallerIn, SetOf},
    request::{BlockInfo, Form, FreeHint, Purpose, Request, Room},
    supplier::Supplier,
};
pub use self::{pool_set::PoolSet, status::Status};
use crate::{
    AllocError, FreeError, RegionError, RegionErrorKind,
    owner::{Owner, lock},
    report::caller::here,
};

/// A pool set. [`memory_pools`](crate::memory_pools) names its module's set `Pools`.
///
/// The state is static, so these are associated functions: `config::Pools::status()`. A value is
/// needed only as a `GlobalAlloc` or, with the feature `allocator-api2-04`, an `Allocator`. Every
/// call is safe from interrupts and threads, and none blocks or panics.
///
/// ```
/// use core::alloc::Layout;
///
/// #[pool_runtime::memory_pools(small = 16x8, heap = 4KiB)]
/// mod config {}
/// use config::Pools;
///
/// # fn main() {
/// let block = Pools::alloc_raw(Layout::new::<[u8; 12]>()).unwrap();
/// assert_eq!(Pools::available(config::Category::Small), 7);
/// // SAFETY: each pointer is live, and is not used after it is passed on.
/// unsafe {
///     let block = Pools::realloc_raw(block, Layout::new::<[u8; 900]>()).unwrap();
///     assert_eq!(config::category_of(block.as_ptr()), None); // now on the heap
///     Pools::free_raw(block).unwrap();
/// }
/// # }
/// ```
pub struct Set<D>(PhantomData<fn() -> D>);

impl<D: Declaration> Set<D> {
    /// The set as a value, for `#[global_allocator]` and for collections.
    pub const fn new() -> Self {
        Self(PhantomData)
    }

    /// Takes a block, whose bytes are undefined. A size of 0 takes one too.
    ///
    /// It searches the sorted classes, then takes constant time in a class or a TLSF heap.
    ///
    /// # Errors
    ///
    /// If everything that could serve the request is full, or nothing ever could.
    #[inline(always)]
    #[track_caller]
    pub fn alloc_raw(layout: Layout) -> Result<NonNull<u8>, AllocError> {
        Self::allocate_unsized(layout, here())
    }

    /// As `alloc_raw`, from one class's declared blocks alone. It may take the class's reserve.
    ///
    /// # Errors
    ///
    /// If the layout does not fit that class, or all of its declared blocks are in use.
    #[inline(always)]
    #[track_caller]
    pub fn alloc_raw_in(layout: Layout, category: D::Category) -> Result<NonNull<u8>, AllocError> {
        fn out_of_line<D: Declaration>(
            layout: Layout,
            category: D::Category,
            caller: D::Caller,
        ) -> Result<NonNull<u8>, AllocError> {
            Set::<D>::allocate_in(category, layout, caller)
        }
        out_of_line::<D>(layout, category, here())
    }

    /// Gives a block back to wherever its address says it is from, in the time that `alloc_raw`
    /// takes.
    ///
    /// # Errors
    ///
    /// Refuses and counts a foreign pointer, one that starts no block, and a block that is already
    /// free.
    ///
    /// # Safety
    ///
    /// If `block` is live, the caller owns it and does not use it again. With `ecc = false`, if it is
    /// a free block of a class, it has not been written since its free, and the core is Arm, RISC-V or x86.
    /// The heap's checks catch accidents, not forgeries: for a pointer
    /// into the heap that starts no block, the four bytes in front of it are read. They must be
    /// initialised, no one else may be writing them, and they must not imitate a header.
    #[inline]
    pub unsafe fn free_raw(block: NonNull<u8>) -> Result<(), FreeError> {
        // SAFETY: the caller gives the block up.
        unsafe { Self::free_anywhere(block) }
    }

    /// Resizes a block, and keeps the bytes that both sizes have. It moves to a smaller class if one
    /// fits and has a block, and otherwise stays in place when it can. A shrink never fails. A copy
    /// is made outside the lock. A hook or waker that panics in here aborts.
    ///
    /// # Errors
    ///
    /// As `alloc_raw` and `free_raw`. The old block then stands.
    ///
    /// # Safety
    ///
    /// As for [`free_raw`](Self::free_raw). After `Ok`, only the returned pointer is used.
    #[inline(always)]
    #[track_caller]
    pub unsafe fn realloc_raw(
        block: NonNull<u8>,
        layout: Layout,
    ) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: the caller owns the block, and gives it up if this succeeds.
        unsafe { Self::reallocate(block, layout, here()) }
    }

    /// Gives the heap another bank of RAM, at any address. Regions are tried in the order added,
    /// and each keeps its own index in its first bytes.
    ///
    /// # Errors
    ///
    /// Hands back memory that is too small, too large, or already part of this set, and any
    /// memory if the set has no `heap`.
    pub fn add_region(memory: &'static mut [MaybeUninit<u8>]) -> Result<(), RegionError> {
        if !Self::HAS_HEAP {
            return Err(RegionError::new(RegionErrorKind::NoHeap, memory));
        }
        let storage = D::STORAGE.addr().get()..D::STORAGE.addr().get() + D::STORAGE.len();
        let (address, bytes) = (memory.as_ptr().addr(), memory.len());
        let trailer_bytes = D::OUTLINE.options.margins.trailer_bytes(bytes);
        Self::heap().add_region(memory, storage, D::OUTLINE.grain_bytes, trailer_bytes)?;
        Self::notify(Notice::RegionAdded { address, bytes });
        Self::wake_waiters();
        Ok(())
    }

    /// Whether an address is in the set's classes, its chunks or its heap, in a live block or not.
    pub fn owns(pointer: *const u8) -> bool {
        let address = pointer.addr();
        Class::<D>::holding(address).is_some()
            || (Self::HAS_HEAP && lock(Self::new(), |locked| locked.heap().holds(address)))
    }

    /// Returns empty chunks to the heap, and says how many. It takes the lock for each of
    /// `max_chunks`. A request that would be refused does this first.
    pub fn trim() -> usize {
        let returned = if Self::HAS_CHUNKS { chunks::trim::<D>() } else { 0 };
        if returned > 0 {
            Self::wake_waiters()
        } else {
            Self::new().announce()
        }
        returned
    }
}

/// What the macro's `Category`, `category_for_size` and `category_of` call, and `cargo-pools`.
#[doc(hidden)]
impl<D: Declaration> Set<D> {
    pub const fn __category_for_size(size: usize) -> Option<D::Category> {
        match Class::<D>::for_request(size, 1) {
            Some(class) => Some(D::CATEGORIES[class.position()]),
            None => None,
        }
    }

    pub fn __category_of(pointer: *const u8) -> Option<D::Category> {
        let address = pointer.addr();
        let class = match Class::<D>::holding(address) {
            None if Self::HAS_CHUNKS => {
                chunks::with_holder(address, |_, class, pool| pool.holds(address).then_some(class))?
            }
            class => class,
        }?;
        D::CATEGORIES.get(class.position()).copied()
    }

    /// Puts the set back as it was at start-up, so that it forgets its added regions too.
    ///
    /// # Safety
    ///
    /// As for `reset`, and no waiter is queued.
    pub unsafe fn __restart() {
        // SAFETY: zeros are the state at start-up, and no other call is running.
        unsafe { D::CONTROL.cast::<u8>().write_bytes(0, D::CONTROL.len()) };
    }

    /// The name, block size and block count of the class at a sorted position.
    pub const fn __describe(position: usize) -> (&'static str, usize, usize) {
        match Class::<D>::at(position) {
            Some(class) => (D::NAMES[position], class.block_size(), class.count() as usize),
            None => ("", 0, 0),
        }
    }
}

impl<D> Clone for Set<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Set<D> {}

impl<D: Declaration> Default for Set<D> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D> fmt::Debug for Set<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pools")
    }
}
