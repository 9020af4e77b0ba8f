//! A PC has many threads, so the contexts of all its sets are in one long list, outside the sets' RAM.

use core::cell::UnsafeCell;

use super::other;
use crate::{
    DefaultLock, Lock,
    layers::{accounts::books::Number, options::LayerOptions, scopes::context},
    owner::{Locked, lock},
    platform::context::Context,
    set::Set,
};

/// With the address of the set's control. The latest to enter is last.
type Entries = heapless::Vec<((usize, Context), Number), 4_096>;

struct List(UnsafeCell<Entries>);

// SAFETY: the entries are only touched under `with_list`.
unsafe impl Sync for List {}

static LIST: List = List(UnsafeCell::new(Entries::new()));

/// Runs `f` on the list, with the caller's key and its place there.
fn with_list<D: LayerOptions, R>(f: impl FnOnce(&mut Entries, (usize, Context), Option<usize>) -> R) -> R {
    let key = (D::CONTROL.addr().get(), context::<D>());
    DefaultLock::__with_address(LIST.0.get().addr(), || {
        // SAFETY: the lock is held.
        let entries = unsafe { &mut *LIST.0.get() };
        let place = entries.iter().rposition(|entry| entry.0 == key);
        f(entries, key, place)
    })
}

/// Runs `f` under the lock, with the caller's account.
pub(crate) fn with_current<D: LayerOptions, R>(f: impl FnOnce(Locked<'_, Set<D>>, Number) -> R) -> R {
    let account = with_list::<D, _>(|entries, _, place| place.map(|at| entries[at].1));
    lock(Set::<D>::new(), |locked| f(locked, account.unwrap_or(other::<D>())))
}

pub(crate) fn with_current_at_once<D: LayerOptions, R>(f: impl FnOnce(Locked<'_, Set<D>>, Number) -> Option<R>) -> Option<R> {
    with_current(f)
}

/// Puts the caller in an account, and returns the one that it was in. In a full list, the oldest entry is lost.
pub(crate) fn replace<D: LayerOptions>(account: Number) -> Number {
    with_list::<D, _>(|entries, key, place| {
        let before = place.map(|at| entries.remove(at).1);
        if account < other::<D>() {
            if entries.is_full() {
                entries.remove(0);
            }
            let _has_room = entries.push((key, account));
        }
        before.unwrap_or(other::<D>())
    })
}

/// No thread ends inside a scope.
pub(crate) fn forget_task<D: LayerOptions>(_: Locked<'_, Set<D>>, _: usize) {}

pub(crate) fn repair<D: LayerOptions>(_: Locked<'_, Set<D>>) {}
