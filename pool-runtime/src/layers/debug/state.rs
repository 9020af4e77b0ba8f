//! What a set with `debug` keeps beside its log, which has no room for it.

use core::{cell::Cell, sync::atomic::AtomicU8};

use crate::{
    Ecc, Fault, FaultKind,
    ecc::{Word, an_code::STRONG},
    layers::options::{LayerOptions, find_state},
    owner::Locked,
    report::{
        caller::{MaybeLocation, Site},
        status::RECENT_FAULTS,
    },
    set::Set,
};

/// It starts as zeros.
#[repr(C)]
pub(crate) struct DebugState {
    /// The last few overruns and writes after free, newest first.
    addresses: [Cell<usize>; RECENT_FAULTS],
    sites: [Word<Ecc>; RECENT_FAULTS],
    bugs: Word<Ecc>,
    pub(super) next_serial: Cell<u32>,
    /// The range of the sites seen so far. A damaged word must lie in it to pass for one.
    lowest_site: Word<Ecc>,
    highest_site: Word<Ecc>,
    /// These two are for a lock that fails, so they cannot rely on it.
    pub(super) is_locked: AtomicU8,
    pub(super) intrusion: AtomicU8,
    /// How many pieces of the declared arena's shadow were cleared.
    pub(super) cleared_pieces: Word<Ecc>,
}

/// The bytes that a `DebugState` takes where a pointer has so many.
#[doc(hidden)]
pub const fn debug_state_bytes(pointer_bytes: usize) -> usize {
    (RECENT_FAULTS * (pointer_bytes + 4) + 6 * 4).next_multiple_of(pointer_bytes)
}

const _: () = assert!(size_of::<DebugState>() == debug_state_bytes(size_of::<usize>()));

impl<'l, D: LayerOptions> Locked<'l, Set<D>> {
    #[inline(always)]
    pub(super) fn debug(self) -> Option<&'l DebugState> {
        // SAFETY: the state is made of cells, and the lock that guards it is held.
        Some(unsafe { const { find_state::<D, DebugState>(D::DEBUG_AT) }?.as_ref() })
    }
}

impl DebugState {
    pub(super) fn site_of(&self, caller: MaybeLocation) -> Site {
        let (site, lowest) = (Site::of(caller), self.lowest_site.peek());
        if site != Site::UNKNOWN {
            self.lowest_site.set(if lowest == 0 {
                site.number()
            } else {
                lowest.min(site.number())
            });
            let highest = Some(self.highest_site.peek()).filter(|&it| it <= Word::<Ecc>::MAX);
            self.highest_site.set(highest.unwrap_or(0).max(site.number()));
        }
        site
    }

    /// The site in a coded word that may be damaged.
    ///
    /// # Safety
    ///
    /// The bits were a site's from `site_of`. Since then they have had no worse than a burst of flips, or
    /// an overrun, which is undefined behaviour already. The code and the range catch nearly all of those.
    pub(super) unsafe fn decode_site(&self, bits: u32) -> Site {
        let (number, highest) = (Word::<Ecc>::decode(bits), self.highest_site.peek());
        if (self.lowest_site.peek()..=highest.min(Word::<Ecc>::MAX)).contains(&number) {
            // SAFETY: the code and the range confirm that it is the number that was stored.
            unsafe { Site::from_number(number) }
        } else {
            Site::UNKNOWN
        }
    }

    pub(super) fn bugs_found(&self) -> usize {
        STRONG.decode_or_correct(self.bugs.bits(), Word::<Ecc>::MAX).unwrap_or(0) as usize
    }

    /// Gives the log's latest faults, oldest first, the callers that it does not hold.
    pub(super) fn add_callers(&self, faults: &mut [Fault]) {
        let mut known = self.addresses.iter().zip(&self.sites);
        for fault in faults.iter_mut().rev() {
            if matches!(fault.kind(), FaultKind::Overrun | FaultKind::WriteAfterFree)
                && let Some((_, site)) = known.find(|(address, _)| address.get() == fault.address())
            {
                // SAFETY: only `report` writes these words, with the bits of a site.
                let site = unsafe { self.decode_site(site.bits()) };
                *fault = Fault::from_site(fault.kind(), fault.address(), site);
            }
        }
    }
}

/// Logs and counts what one of the checks has found.
pub(super) fn report<D: LayerOptions>(locked: Locked<'_, Set<D>>, fault: Fault) {
    let Some(state) = locked.debug().filter(|_| fault.kind() != FaultKind::DamagedBookkeeping)
    else {
        return locked.log().record(fault.kind(), fault.address());
    };
    locked.log().record_uncounted(fault.kind(), fault.address());
    state.bugs.set((state.bugs_found() as u32 + 1).min(Word::<Ecc>::MAX));
    let (mut address, mut site) = (fault.address(), Word::<Ecc>::encode(fault.site().number()));
    for (addresses, sites) in state.addresses.iter().zip(&state.sites) {
        (address, site) = (addresses.replace(address), sites.replace_bits(site));
    }
}
