//! `reclaim`: asking the user's handler for memory before a request is refused.

use core::{alloc::Layout, marker::PhantomData};

use super::{
    options::LayerOptions,
    scopes::{self, ScopeKind},
};
use crate::set::{Layer, Room};

/// Where a request may be the handler's own or another task's, it enters the handler up to so deep.
const MAX_DOUBTFUL_DEPTH: u32 = 3;

#[doc(hidden)]
pub struct ReclaimLayer<Inner>(PhantomData<Inner>);

// SAFETY: it passes on every call that gives a block.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for ReclaimLayer<Inner> {
    type Inner = Inner;
    type State = ();

    fn make_room(wanted: Layout) -> Room {
        let inner = Inner::make_room(wanted);
        let depth = scopes::innermost::<D>(ScopeKind::Reclaim).unwrap_or(0);
        let most = if scopes::is_sure::<D>() { 1 } else { MAX_DOUBTFUL_DEPTH };
        if inner == Room::Made || depth >= most {
            inner
        } else if scopes::enter::<D, _>(ScopeKind::Reclaim, depth + 1, || D::reclaim(wanted)) {
            Room::Made
        } else {
            Room::Spent
        }
    }
}
