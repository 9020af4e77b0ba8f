//! In firmware, the contexts are in a table in the set's control.

#![forbid(unsafe_code)]

use super::{other, table::Table};
use crate::{
    layers::{accounts::books::Number, options::LayerOptions, scopes::context},
    owner::{Locked, lock},
    platform::{context::Context, hint::cold},
    set::Set,
};

#[inline(always)]
fn table<D: LayerOptions>(locked: Locked<'_, Set<D>>) -> Table<'_, D::Protection> {
    let (entries, tasks) = locked.contexts();
    Table { entries, tasks, log: locked.log() }
}

#[inline(never)]
fn search<D: LayerOptions>(locked: Locked<'_, Set<D>>, context: Context) -> Number {
    table(locked).get(context).unwrap_or(other::<D>())
}

/// Runs `f` under the lock, with the caller's account.
pub(crate) fn with_current<D: LayerOptions, R>(f: impl FnOnce(Locked<'_, Set<D>>, Number) -> R) -> R {
    let context = context::<D>();
    lock(Set::<D>::new(), |locked| f(locked, search(locked, context)))
}

/// As `with_current`, in line for the context that has last entered an account.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn with_current_at_once<D: LayerOptions, R>(f: impl FnOnce(Locked<'_, Set<D>>, Number) -> Option<R>) -> Option<R> {
    let context = context::<D>();
    lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| {
            let account = table(locked).peek(context, other::<D>()).unwrap_or_else(|| {
                cold();
                search(locked, context)
            });
            f(locked, account)
        },
    )
}

/// Puts the caller in an account, and returns the one that it was in.
#[inline(never)]
pub(crate) fn replace<D: LayerOptions>(account: Number) -> Number {
    let (context, account) = (context::<D>(), Some(account).filter(|&it| it < other::<D>()));
    lock(Set::<D>::new(), |locked| table(locked).replace(context, account)).unwrap_or(other::<D>())
}

/// A kernel frees the block that a deleted task's handle points to, and may give it to the next task.
#[inline(never)]
pub(crate) fn forget_task<D: LayerOptions>(locked: Locked<'_, Set<D>>, task: usize) {
    table(locked).replace(Context { runner: 0, task }, None);
}

pub(crate) fn repair<D: LayerOptions>(locked: Locked<'_, Set<D>>) {
    table(locked).check();
}
