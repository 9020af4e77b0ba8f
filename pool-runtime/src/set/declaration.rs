//! The statics of a set, and the trait through which the macro hands them to the runtime.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{
    cell::UnsafeCell,
    fmt::Debug,
    mem::MaybeUninit,
    panic::{RefUnwindSafe, UnwindSafe},
    ptr::NonNull,
};

use bytemuck::Zeroable;
use elain::{Align, Alignment};

use super::{Layer, Supplier};
use crate::{
    AccountStatus, ClassStatus, Fit, Lock, Protection,
    layout::plan::{ClassPlan, Outline},
    report::caller::CallerSlot,
};

/// What `#[memory_pools]` implements.
///
/// # Safety
///
/// `CLASSES` and `OUTLINE` are from one `Plan`, whose options are those of `Protection` and `Fit`,
/// with the margins that `Layers` needs. `STORAGE` is a static that is sized by that plan. So are
/// `CHECK_WORDS`, `MISPLACED` and `CONTROL`, and the last has `state_words` more. All but `STORAGE` start as zeros.
/// Nothing else uses them.
#[allow(private_bounds, reason = "only this crate has layers")]
pub unsafe trait Declaration: Sized + 'static {
    type Protection: Protection;
    type Fit: Fit;
    type Lock: Lock;
    /// The core inside the layers that are on.
    type Layers: Layer<Self>;
    type Supplier: Supplier<Self>;
    type Caller: CallerSlot;
    type Category: Copy + Eq + Debug + Send + Sync + 'static;
    type Classes: Copy + Debug + AsRef<[ClassStatus]> + AsMut<[ClassStatus]>;
    type Accounts: Copy
        + Send
        + Sync
        + Unpin
        + UnwindSafe
        + RefUnwindSafe
        + AsRef<[AccountStatus]>
        + AsMut<[AccountStatus]>;

    const OUTLINE: Outline;
    const CLASSES: &'static [ClassPlan];
    const NAMES: &'static [&'static str];
    const CATEGORIES: &'static [Self::Category];
    const EMPTY_CLASSES: Self::Classes;
    const EMPTY_ACCOUNTS: Self::Accounts;
    const RAM_BYTES: usize;
    const CONTROL: NonNull<[u8]>;
    const STORAGE: NonNull<[u8]>;
    /// A word for each tag, if the set seals. It is a static of its own so that a firmware which seals and
    /// scrubs nothing does not link it.
    const CHECK_WORDS: NonNull<[u8]>;
    /// Set once a request by name has put a value in a larger class than its own. Until then a drop without
    /// ECC need not look for its block's class. It is a static of its own so that, in a firmware with no
    /// such request, the optimiser removes it and the drop is short enough to inline.
    const MISPLACED: NonNull<[u8]>;
    /// Two words for `fault_injection`, which nothing else links.
    const MAY_FAIL: NonNull<[u8]>;
    const COUNTDOWN: NonNull<[u8]>;

    fn position(category: Self::Category) -> usize;
}

/// The words that the states of `L` and the layers inside it take.
#[allow(private_bounds, reason = "only this crate has layers")]
pub const fn state_words<D: Declaration, L: Layer<D>>() -> usize {
    L::STATE_WORDS
}

/// A static that the set's lock guards.
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: only this crate can reach inside, and it does so only under the set's lock or for a
// block that the caller owns.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub const fn bytes(&'static self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(NonNull::new(self.0.get()).unwrap().cast(), size_of::<T>())
    }
}

impl<T: Zeroable + Copy, const LEN: usize> Shared<[T; LEN]> {
    /// As zeros, it is in `.bss`.
    pub const fn zeroed() -> Self {
        Self(UnsafeCell::new([bytemuck::zeroed(); LEN]))
    }
}

impl<T> Shared<MaybeUninit<T>> {
    pub const fn uninit() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }
}

/// The blocks and the arena. Nothing depends on what they hold at start-up.
#[repr(C)]
pub struct Storage<const BYTES: usize, const ALIGN: usize>
where
    Align<ALIGN>: Alignment,
{
    align: Align<ALIGN>,
    bytes: [u8; BYTES],
}
