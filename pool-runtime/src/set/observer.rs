//! What a set does about each change: it counts refusals, wakes waiters and tells the hook. For a set
//! with no hook and no waiting, only the count is left.

use super::{Class, Declaration, Set, waiting};
use crate::{
    Event,
    heap::Shortage,
    owner::{Owner, lock},
    reentry::unless_inside,
    route::Change,
};

impl<D: Declaration> Set<D> {
    pub(super) const HAS_HOOK: bool = D::OUTLINE.options.has_hook;

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn observe_change(change: Change<Option<Class<D>>>) {
        match change {
            Change::Refused { home, shortage: Shortage::Full, .. } => Self::count_failure(home),
            Change::Freed { .. } | Change::Resized { .. } if Self::HAS_WAITERS => {
                waiting::wake::<D>()
            }
            _ => {}
        }
        if Self::HAS_HOOK {
            Self::new().announce();
            Self::tell_hook(change);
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
    fn tell_hook(change: Change<Option<Class<D>>>) {
        match change {
            Change::Allocated { block, layout } => {
                D::on_event(Event::Alloc { address: block.addr().get(), size: layout.size() })
            }
            Change::Freed { address, capacity } => {
                D::on_event(Event::Free { address, size: capacity })
            }
            Change::Resized { old_address, old_capacity, block, layout } => {
                D::on_event(Event::Free { address: old_address, size: old_capacity });
                D::on_event(Event::Alloc { address: block.addr().get(), size: layout.size() });
            }
            // The hook may allocate, and be refused in turn.
            Change::Refused { home, size, shortage } => unless_inside(
                Self::new(),
                |log| &log.in_refusal_hook,
                || {
                    D::on_event(Event::Exhausted {
                        class: home.map(Class::name),
                        size,
                        too_large: shortage == Shortage::TooLarge,
                    });
                },
            ),
        }
    }

    /// Tells the hook of the faults that it has not seen.
    #[cold]
    pub(super) fn announce_faults() {
        while let Some(fault) = lock(Self::new(), |locked| locked.log().take_unannounced()) {
            D::on_event(Event::Fault(fault));
        }
    }
}
