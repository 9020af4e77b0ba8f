//! Lending a line to the requests that have none of their own.

use crate::{
    caller::{CallerSlot, MaybeLocation, here},
    request::Request,
    set::{Declaration, Set},
};

pc_or_firmware! {
    {
        use core::ptr;

        use crate::thread_scope;

        fn key<D: Declaration>() -> usize {
            D::CONTROL.debug.addr().get()
        }

        fn lend<D: Declaration, R>(caller: MaybeLocation, f: impl FnOnce() -> R) -> R {
            thread_scope::with(key::<D>(), caller.map_or(ptr::null(), ptr::from_ref).cast(), f)
        }

        fn lent<D: Declaration>() -> MaybeLocation {
            // SAFETY: only `lend` uses this key.
            unsafe { thread_scope::value(key::<D>())?.cast::<core::panic::Location<'static>>().as_ref() }
        }
    } else {
        use crate::owner::lock;

        /// Tasks need not leave in the order that they came, so the last to leave clears the word.
        fn lend<D: Declaration, R>(caller: MaybeLocation, f: impl FnOnce() -> R) -> R {
            struct Restore<D: Declaration>(Set<D>, u32);

            impl<D: Declaration> Drop for Restore<D> {
                fn drop(&mut self) {
                    lock(self.0, |locked| {
                        if let Some(state) = locked.debug() {
                            state.lenders.set(state.lenders.get().saturating_sub(1));
                            state.lent.set_bits(if state.lenders.get() > 0 { self.1 } else { 0 });
                        }
                    });
                }
            }

            let outer = lock(Set::<D>::new(), |locked| {
                let state = locked.debug()?;
                let outer = state.lent.bits();
                state.lent.set(state.site_of(caller).number());
                state.lenders.set(state.lenders.get().saturating_add(1));
                Some(outer)
            });
            let _restore = Restore(Set::<D>::new(), outer.unwrap_or(0));
            f()
        }

        fn lent<D: Declaration>() -> MaybeLocation {
            lock(Set::<D>::new(), |locked| {
                let state = locked.debug()?;
                state.decode_site(state.lent.bits()).location()
            })
        }
    }
}

#[inline(always)]
pub(in crate::set) fn caller_of<D: Declaration>(request: impl Request) -> MaybeLocation {
    if Set::<D>::DEBUGS { request.caller().or_else(lent::<D>) } else { None }
}

impl<D: Declaration> Set<D> {
    /// Runs `f`, and lends this line to the blocks that it takes through `GlobalAlloc`, `Allocator` or
    /// C, which have no caller of their own. Without `debug` it only runs `f`.
    ///
    /// On a PC, other threads do not get the line. Firmware has one for the whole set: an interrupt,
    /// a task or a second core that makes such a request in the meantime gets the latest too.
    #[inline(always)]
    #[track_caller]
    pub fn with_caller<R>(f: impl FnOnce() -> R) -> R {
        if Self::DEBUGS { lend::<D, R>(here::<D::Caller>().location(), f) } else { f() }
    }
}
