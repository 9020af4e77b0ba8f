//! The interface between a set's core and the layers around it.
//!
//! A set's calls go to its outermost layer, which does its own part and passes them inwards. Each method
//! here passes its call on unchanged, so a layer writes only those that it has a part in.
//!
//! A resize is several calls, each of which enters at the outermost layer:
//!
//! | In place | To another block |
//! |---|---|
//! | `resize_in_place` | `resize_in_place` in vain, unless a smaller class has a block |
//! | | `move_block`, inside which the core calls `allocate` with `Purpose::Move` |
//! | `finish_resize` | `finish_resize`, inside which the core calls `free` with `FreeHint::Moved` |
//!
//! So a layer that counts a resize in `finish_resize` passes those two others on untouched.

use core::{alloc::Layout, ptr::NonNull};

use super::{BlockInfo, Class, Declaration, FreeHint, Request, Room, Set};
use crate::{
    AccountStatus, Fault, FreeError,
    heap::{Resized, Shortage},
    owner::Locked,
    report::status::Faults,
    scrub::Scrubber,
};

/// A set's core, or an option around it. But for `annotate`, no method is called with the lock held.
///
/// # Safety
///
/// A block that it hands out fits the layout, is made of whole aligned words, and has no other owner. One
/// that it describes or resizes has the bytes that it says. Zeros are a valid `State`, and so are any
/// other bits, as a flip may reach it. A layer that passes each call on keeps the first two promises.
pub(crate) unsafe trait Layer<D: Declaration>: 'static {
    type Inner: Layer<D>;

    /// What the layer keeps in the set's control. It is made of cells, starts as zeros, and is aligned to no
    /// more than a `usize`.
    type State;

    /// The words that the states of this layer and of those inside it take.
    const STATE_WORDS: usize =
        Self::Inner::STATE_WORDS + size_of::<Self::State>().div_ceil(size_of::<usize>());

    const IS_CORE: bool = false;
    /// Whether this layer, or one inside it, may refuse with `Shortage::OverLimit`.
    const HAS_LIMITS: bool = Self::Inner::HAS_LIMITS;

    /// The layer's state, for as long as the set's lock is held.
    #[inline(always)]
    fn state(_: Locked<'_, Set<D>>) -> &Self::State {
        // SAFETY: any bits are a valid state, and the lock that guards the control is held.
        unsafe { const { state_at::<D, Self::State>(Self::Inner::STATE_WORDS) }.as_ref() }
    }

    /// A new block. It is also called for the block that a resize moves into.
    #[inline(always)]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        Self::Inner::allocate(request)
    }

    /// As `allocate`, for a plain new block and a caller that needs no reason. Only the outermost layer is
    /// asked, and overrides it only for speed.
    #[inline(always)]
    fn allocate_or_none(request: Request<D>) -> Option<NonNull<u8>> {
        Self::allocate(request).ok()
    }

    /// Frees a block, or counts and refuses a pointer that starts none. It is also called for the block
    /// that a resize has moved out of.
    ///
    /// # Safety
    ///
    /// As for `free_raw`, and the hint is true.
    #[inline(always)]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe { Self::Inner::free(block, hint, caller) }
    }

    /// The live block that a pointer starts. An error is not counted.
    ///
    /// # Safety
    ///
    /// As for `free_raw`, but the block stays live.
    #[inline(always)]
    unsafe fn describe(block: NonNull<u8>) -> Result<BlockInfo<D>, FreeError> {
        // SAFETY: the word in front of the pointer may be read.
        unsafe { Self::Inner::describe(block) }
    }

    /// Resizes a block among its neighbours, if it can. It may then start lower, and its bytes have not
    /// moved yet. An error is not counted.
    ///
    /// # Safety
    ///
    /// As for `realloc_raw`. If it is resized, its bytes are moved, and `finish_resize` follows.
    #[inline(always)]
    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        // SAFETY: the bytes past the new size are given up.
        unsafe { Self::Inner::resize_in_place(block, layout) }
    }

    /// Runs `allocate`, which asks the whole set for a block to move `old` into. It is only called if the
    /// set `HAS_LIMITS`.
    ///
    /// # Safety
    ///
    /// `old` is live, and is the caller's.
    #[inline(always)]
    unsafe fn move_block(
        old: NonNull<u8>,
        request: &Request<D>,
        allocate: impl FnOnce() -> Result<NonNull<u8>, Shortage>,
    ) -> Result<NonNull<u8>, Shortage> {
        // SAFETY: the old block is live.
        unsafe { Self::Inner::move_block(old, request, allocate) }
    }

    /// The last step of a resize, in place or not. The core frees the old block if there is one. `describe`
    /// has the new capacity only once `Inner` has finished.
    ///
    /// # Safety
    ///
    /// The bytes of `origin` are now at `block`, which is `origin.new` or was allocated for `request`.
    #[inline(always)]
    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        // SAFETY: the bytes have been copied, so the old block is given up.
        unsafe { Self::Inner::finish_resize(origin, block, request) }
    }

    /// The core is about to refuse a request, or to let a waiter sleep.
    #[inline(always)]
    fn make_room(wanted: Layout) -> Room {
        Self::Inner::make_room(wanted)
    }

    #[inline(always)]
    fn notify(notice: Notice<D>) {
        Self::Inner::notify(notice);
    }

    /// The owner of a declared block is about to seal a value in it, or has unsealed one.
    ///
    /// # Safety
    ///
    /// The caller owns the block, and none of its units is sealed.
    #[inline(always)]
    unsafe fn set_sealed(class: Class<D>, index: u32, is_sealed: bool) {
        // SAFETY: the caller owns the block, and none of its units is sealed.
        unsafe { Self::Inner::set_sealed(class, index, is_sealed) }
    }

    /// Frees every block at once.
    ///
    /// # Safety
    ///
    /// As for `Set::reset`.
    #[inline(always)]
    unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe { Self::Inner::reset() }
    }

    #[inline(always)]
    fn check() -> Result<(), Fault> {
        Self::Inner::check()
    }

    /// Lists the parts of the scrubber's pass.
    #[inline(always)]
    fn scrub(scrubber: &mut Scrubber<Set<D>>) {
        Self::Inner::scrub(scrubber);
    }

    /// Fills in the accounts of a status.
    #[inline(always)]
    fn read_accounts(accounts: &mut [AccountStatus]) {
        Self::Inner::read_accounts(accounts);
    }

    /// Adds what the layer knows to faults that were just read from the log.
    #[inline(always)]
    fn annotate(locked: Locked<'_, Set<D>>, faults: &mut Faults) {
        Self::Inner::annotate(locked, faults);
    }
}

/// Where the state is that has so many words of other states in front of it.
pub(crate) const fn state_at<D: Declaration, State>(words: usize) -> NonNull<State> {
    let offset = D::OUTLINE.control.bytes + words * size_of::<usize>();
    assert!(offset + size_of::<State>() <= D::CONTROL.len(), "the set does not have this layer");
    assert!(
        align_of::<State>() <= align_of::<usize>(),
        "a state has no more than a word's alignment"
    );
    // SAFETY: the offset was just checked to be inside the control.
    unsafe { D::CONTROL.byte_add(offset) }.cast()
}

/// Something that has happened outside the calls that layers wrap.
pub(crate) enum Notice<D: Declaration> {
    /// A call has left the lock, so the log may have new faults.
    Unlocked,
    /// `size` is the request's, unless it was too large to have a layout.
    Refused {
        request: Request<D>,
        size: usize,
        shortage: Shortage,
    },
    /// A set that `HAS_LIMITS` has refused to resize this block, which is still live.
    ResizeRefused {
        block: NonNull<u8>,
    },
    PeaksRestarted,
    /// A box is about to be sealed, which only a declared block can be.
    Sealing {
        address: usize,
    },
    /// A double free is about to be logged.
    FreedAgain {
        address: usize,
    },
    /// `GlobalAlloc` is about to ask for a block.
    UsedAsGlobal,
    RegionAdded {
        address: usize,
        bytes: usize,
    },
    ChunkTaken(Class<D>),
    /// The chunk in this slot has no live block, and is about to go back to the heap.
    ChunkEmptied {
        slot: u32,
    },
    ChunkReturned(Class<D>),
}

impl<D: Declaration> Clone for Notice<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D: Declaration> Copy for Notice<D> {}

impl<D: Declaration> Set<D> {
    pub(crate) const HAS_LAYERS: bool = !D::Layers::IS_CORE;

    /// Tells every layer.
    #[inline(always)]
    pub(crate) fn notify(notice: Notice<D>) {
        if Self::HAS_LAYERS {
            D::Layers::notify(notice);
        }
    }
}
