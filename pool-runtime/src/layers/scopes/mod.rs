//! What a caller is inside of: a `with_caller`, or one of the user's hooks.
//!
//! A scope belongs to the [`Context`] that entered it, and no other sees it.

use core::marker::PhantomData;

use super::options::LayerOptions;
use crate::{
    platform::context::{self, Context},
    set::{Declaration, Layer},
};

mod table;
pc_or_firmware! {
    {
        mod pc;
        use pc as store;
    } else {
        mod firmware;
        use firmware as store;
    }
}

pub use table::scope_table_bytes;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum ScopeKind {
    /// `with_caller`, whose value is the caller.
    Caller = 1,
    /// The `reclaim` handler, whose value counts such scopes around it.
    Reclaim,
    /// The hook, while it is told of a refusal.
    Refusal,
    #[allow(dead_code, reason = "in firmware the recorder's turns say who is in its hook")]
    Record,
}

/// Holds the scopes of the layers around it, and passes every call on.
#[doc(hidden)]
pub struct ScopeLayer<Inner>(PhantomData<Inner>);

// SAFETY: it passes each call on, and its state is made of cells of integers.
unsafe impl<D: Declaration, Inner: Layer<D>> Layer<D> for ScopeLayer<Inner> {
    type Inner = Inner;
    type State = store::State;
}

#[inline]
pub(super) fn context<D: LayerOptions>() -> Context {
    Context::current(D::task())
}

/// Whether the caller's context is its own, and is not shared with other tasks.
pub(super) fn is_sure<D: LayerOptions>() -> bool {
    D::task().is_some() || context::is_alone()
}

/// Runs `f`, during which `innermost(kind)` gives `value` in this context.
pub(super) fn enter<D: LayerOptions, R>(kind: ScopeKind, value: u32, f: impl FnOnce() -> R) -> R {
    store::enter::<D, R>(context::<D>(), kind, value, f)
}

/// The value of the innermost scope of this kind that the caller is in.
pub(super) fn innermost<D: LayerOptions>(kind: ScopeKind) -> Option<u32> {
    store::innermost::<D>(context::<D>(), kind)
}
