//! Lending a line to the requests that have none of their own.

use crate::{
    Ecc,
    ecc::Word,
    layers::{
        options::LayerOptions,
        scopes::{self, ScopeKind},
    },
    owner::lock,
    report::caller::{CallerSlot, MaybeLocation, here},
    set::{Request, Set},
};

fn lend<D: LayerOptions, R>(caller: MaybeLocation, f: impl FnOnce() -> R) -> R {
    let site = lock(Set::<D>::new(), |locked| Some(locked.debug()?.site_of(caller).number()));
    scopes::enter::<D, R>(ScopeKind::Caller, Word::<Ecc>::encode(site.unwrap_or(0)), f)
}

fn lent<D: LayerOptions>() -> MaybeLocation {
    let bits = scopes::innermost::<D>(ScopeKind::Caller)?;
    // SAFETY: only `lend` enters such a scope, with the bits of a site.
    lock(Set::<D>::new(), |locked| unsafe { locked.debug()?.decode_site(bits) }.location())
}

#[inline(always)]
pub(crate) fn caller_of<D: LayerOptions>(request: Request<D>) -> MaybeLocation {
    if D::DEBUGS { request.caller.location().or_else(lent::<D>) } else { None }
}

impl<D: LayerOptions> Set<D> {
    /// Runs `f`, and lends this line to the blocks that it takes through `GlobalAlloc`, `Allocator` or
    /// C, which have no caller of their own. Without `debug` it only runs `f`.
    ///
    /// Other threads on a PC, and interrupts on a Cortex-M, do not get the line. To keep it from other
    /// tasks and cores too, give the set a `context`.
    #[inline(always)]
    #[track_caller]
    pub fn with_caller<R>(f: impl FnOnce() -> R) -> R {
        if D::DEBUGS { lend::<D, R>(here::<D::Caller>().location(), f) } else { f() }
    }
}
