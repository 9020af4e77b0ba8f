//! Values that a thread on a PC lends to the calls that it makes, without `std` and without
//! allocating. Each lies in a node on its thread's stack, and all nodes are on one list.

use core::{cell::Cell, ptr};

use crate::{DefaultLock, Lock};

struct Node {
    thread: usize,
    key: usize,
    value: *const (),
    next: Cell<*const Node>,
}

struct List(Cell<*const Node>);

// SAFETY: the list and its links are only touched under `with_list`.
unsafe impl Sync for List {}

static NEWEST: List = List(Cell::new(ptr::null()));

fn with_list<R>(f: impl FnOnce(&Cell<*const Node>) -> R) -> R {
    DefaultLock::__with_address(ptr::from_ref(&NEWEST).addr(), || f(&NEWEST.0))
}

fn this_thread() -> usize {
    #[cfg(unix)]
    unsafe extern "C" {
        #[link_name = "pthread_self"]
        safe fn thread_id() -> usize;
    }
    #[cfg(windows)]
    #[link(name = "kernel32")]
    unsafe extern "system" {
        #[link_name = "GetCurrentThreadId"]
        safe fn thread_id() -> u32;
    }
    #[cfg(not(any(unix, windows)))]
    let thread_id = || 0u32;
    thread_id() as _
}

/// Takes its node off the list.
struct Listed<'n>(&'n Node);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        with_list(|mut link| {
            while !ptr::eq(link.get(), self.0) {
                // SAFETY: this node is on the list, so each link in front of it leads to a live one.
                link = unsafe { &(*link.get()).next };
            }
            link.set(self.0.next.get());
        });
    }
}

/// Runs `f`, during which `value(key)` gives `value` on this thread.
pub(crate) fn with<R>(key: usize, value: *const (), f: impl FnOnce() -> R) -> R {
    let node = Node { thread: this_thread(), key, value, next: Cell::new(ptr::null()) };
    with_list(|newest| node.next.set(newest.replace(&raw const node)));
    let _listed = Listed(&node);
    f()
}

/// What the innermost `with` for `key` on this thread lends.
pub(crate) fn value(key: usize) -> Option<*const ()> {
    let thread = this_thread();
    with_list(|newest| {
        // SAFETY: a node leaves the list before it is dropped.
        let mut nodes = core::iter::successors(unsafe { newest.get().as_ref() }, |node| unsafe { node.next.get().as_ref() });
        nodes.find(|node| node.thread == thread && node.key == key).map(|node| node.value)
    })
}
