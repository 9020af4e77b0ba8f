//! What a set does about each change: it counts refusals, wakes waiters, records, and tells the hook.
//! For a set with no such option, only the count is left.

use super::{Class, Declaration, Set, debug, recorder, waiting};
use crate::{
    Event, HeapStatus,
    heap::Shortage,
    owner::{Owner, lock},
    reentry::unless_inside,
    request::{Reach, Request},
    route::Change,
};

impl<D: Declaration> Set<D> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn observe_change(change: Change<Option<Class<D>>>, request: impl Request) {
        match change {
            Change::Refused { home, shortage: Shortage::Full, .. } => Self::count_failure(home),
            Change::Freed { .. } | Change::Resized { .. } if Self::HAS_WAITERS => {
                waiting::wake::<D>()
            }
            _ => {}
        }
        if Self::RECORDS {
            recorder::observe(change, request);
        }
        if Self::HAS_HOOK {
            Self::new().announce();
            Self::tell_hook(change, request.reach());
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn count_failure(home: Option<Class<D>>) {
        lock(
            Self::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked| match home {
                Some(class) if const { !D::CLASSES.is_empty() } => {
                    class.state(locked).failed.count_one(locked.log())
                }
                _ if Self::HAS_HEAP => locked.heap().count_failure(),
                _ => {}
            },
        );
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn tell_hook(change: Change<Option<Class<D>>>, reach: Reach) {
        match change {
            Change::Allocated { block, layout, .. } => {
                D::on_event(Event::Alloc { address: block.addr().get(), size: layout.size() })
            }
            Change::Freed { address, capacity } => {
                D::on_event(Event::Free { address, size: capacity })
            }
            Change::Resized { old_address, old_capacity, block, layout } => {
                D::on_event(Event::Free { address: old_address, size: old_capacity });
                D::on_event(Event::Alloc { address: block.addr().get(), size: layout.size() });
            }
            Change::Refused { home, size, shortage, .. } => {
                let tell = || {
                    let HeapStatus { free, largest_free, .. } =
                        if Self::HAS_HEAP && !reach.is_declared_only() {
                            Self::heap_status()
                        } else {
                            HeapStatus::default()
                        };
                    let (class, too_large) =
                        (home.map(Class::name), shortage == Shortage::TooLarge);
                    D::on_event(Event::Exhausted { class, size, too_large, free, largest_free });
                };
                // The hook may allocate, and be refused in turn.
                unless_inside(Self::new(), |locked| Some(&locked.log().in_refusal_hook), tell);
            }
        }
    }

    /// Tells the hook of the faults that it has not seen.
    #[cold]
    pub(super) fn announce_faults() {
        while let Some(fault) = lock(Self::new(), |locked| {
            let mut fault = locked.log().take_unannounced();
            if Self::DEBUGS {
                debug::add_callers(locked, fault.as_mut_slice());
            }
            fault
        }) {
            D::on_event(Event::Fault(fault));
        }
    }
}
