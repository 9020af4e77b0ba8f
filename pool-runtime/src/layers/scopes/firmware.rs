//! In firmware, scopes are kept in a table in the set's control.

pub(super) use super::table::Table as State;
use super::{ScopeKind, table::Entry};
use crate::{
    layers::options::{LayerOptions, find_state},
    owner::lock,
    platform::context::{Context, stack_address},
    set::Set,
};

fn with_table<D: LayerOptions, R>(f: impl FnOnce(&State) -> R) -> Option<R> {
    let table = const { find_state::<D, State>(D::SCOPES_AT) }?;
    // SAFETY: the table is made of cells, and the lock that guards it is held.
    Some(lock(Set::<D>::new(), |_| f(unsafe { table.as_ref() })))
}

pub(super) fn enter<D: LayerOptions, R>(
    context: Context,
    kind: ScopeKind,
    value: u32,
    f: impl FnOnce() -> R,
) -> R {
    let own = Entry::new(context, stack_address(), kind as u8, value);
    let is_sure = super::is_sure::<D>();
    let displaced = with_table::<D, _>(|table| table.enter(own, is_sure)).unwrap_or_default();
    scopeguard::defer! { with_table::<D, _>(|table| table.leave(own, displaced)); }
    f()
}

pub(super) fn innermost<D: LayerOptions>(context: Context, kind: ScopeKind) -> Option<u32> {
    let caller = Entry::new(context, stack_address(), kind as u8, 0);
    with_table::<D, _>(|table| table.innermost(caller))?
}
