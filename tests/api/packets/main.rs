//! Buffers, reserves and requests by name.

#[macro_use]
#[allow(dead_code, unused_macros, unused_imports, reason = "the suite uses the rest")]
#[path = "../../support/suite.rs"]
mod support;

mod buffers;
mod by_name;
mod options;
mod reserves;
mod tasks;
mod waiters;

use pool_runtime::{PoolBuf, PoolSet, Set};
use pool_test_support::Declaration;

/// Buffers by size, until there are no more.
fn all_by_size<S: PoolSet>(bytes: usize) -> Vec<PoolBuf<S>> {
    std::iter::from_fn(|| PoolBuf::with_capacity(bytes).ok()).collect()
}

fn all_by_name<S: PoolSet>(category: S::Category) -> Vec<PoolBuf<S>> {
    std::iter::from_fn(|| PoolBuf::new_in(category).ok()).collect()
}

/// Every block is back where it came from.
#[track_caller]
fn assert_idle<D: Declaration>(_: Set<D>) {
    Set::<D>::trim();
    let status = Set::<D>::status();
    assert!(status.classes.as_ref().iter().all(|class| class.used == 0), "{status}");
    assert_eq!(status.heap.map_or(0, |heap| heap.used), 0);
    assert_eq!((status.bad_frees, Set::<D>::check()), (0, Ok(())));
}
