//! A PC has any number of threads, so each scope lies in a node on its thread's stack. All nodes are on
//! one list. That needs no `std`, and allocates nothing.

use core::{cell::Cell, ptr};

use super::ScopeKind;
use crate::{DefaultLock, Lock, platform::context::Context, set::Declaration};

pub(super) type State = ();

#[derive(PartialEq, Eq)]
struct Key {
    /// The address of the set's control.
    set: usize,
    context: Context,
    kind: ScopeKind,
}

impl Key {
    fn of<D: Declaration>(context: Context, kind: ScopeKind) -> Self {
        Self { set: D::CONTROL.addr().get(), context, kind }
    }
}

struct ScopeNode {
    key: Key,
    value: u32,
    next: Cell<*const ScopeNode>,
}

struct List(Cell<*const ScopeNode>);

// SAFETY: the list and its links are only touched under `with_list`.
unsafe impl Sync for List {}

static NEWEST: List = List(Cell::new(ptr::null()));

fn with_list<R>(f: impl FnOnce(&Cell<*const ScopeNode>) -> R) -> R {
    DefaultLock::__with_address(ptr::from_ref(&NEWEST).addr(), || f(&NEWEST.0))
}

pub(super) fn enter<D: Declaration, R>(
    context: Context,
    kind: ScopeKind,
    value: u32,
    f: impl FnOnce() -> R,
) -> R {
    let node = ScopeNode { key: Key::of::<D>(context, kind), value, next: Cell::new(ptr::null()) };
    with_list(|newest| node.next.set(newest.replace(&raw const node)));
    scopeguard::defer! {
        with_list(|mut link| {
            while !ptr::eq(link.get(), &node) {
                // SAFETY: this node is on the list, so each link in front of it leads to a live one.
                link = unsafe { &(*link.get()).next };
            }
            link.set(node.next.get());
        });
    }
    f()
}

pub(super) fn innermost<D: Declaration>(context: Context, kind: ScopeKind) -> Option<u32> {
    let key = Key::of::<D>(context, kind);
    // SAFETY: a node leaves the list before it is dropped, and the list is locked.
    let follow = |link: &Cell<*const ScopeNode>| unsafe { link.get().as_ref() };
    with_list(|newest| {
        let mut nodes = core::iter::successors(follow(newest), |node| follow(&node.next));
        nodes.find(|node| node.key == key).map(|node| node.value)
    })
}
