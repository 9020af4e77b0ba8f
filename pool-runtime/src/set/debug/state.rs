//! What a set with `debug` keeps beside its log, which has no room for it.

use core::{cell::Cell, sync::atomic::AtomicU8};

use crate::{
    Ecc, Fault, FaultKind,
    caller::{MaybeLocation, Site},
    ecc::{Word, an_code::STRONG, fault_log::RECENT_FAULTS},
    owner::Locked,
    set::{Declaration, Set},
};

/// It starts as zeros.
#[repr(C)]
pub(in crate::set) struct DebugState {
    /// The last few overruns and writes after free, newest first.
    addresses: [Cell<usize>; RECENT_FAULTS],
    sites: [Word<Ecc>; RECENT_FAULTS],
    bugs: Word<Ecc>,
    pub(super) next_serial: Cell<u32>,
    /// The range of the sites seen so far. A damaged word must lie in it to pass for one.
    lowest_site: Word<Ecc>,
    highest_site: Word<Ecc>,
    /// In firmware: the caller that `with_caller` lends, and how many such calls are running.
    pub(super) lent: Word<Ecc>,
    pub(super) lenders: Cell<u16>,
    /// These two are for a lock that fails, so they cannot rely on it.
    pub(super) is_locked: AtomicU8,
    pub(super) intrusion: AtomicU8,
    /// How many pieces of the declared arena's shadow were cleared.
    pub(super) cleared_pieces: Word<Ecc>,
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
    pub(super) fn decode_site(&self, bits: u32) -> Site {
        let (number, highest) = (Word::<Ecc>::decode(bits), self.highest_site.peek());
        if (self.lowest_site.peek()..=highest.min(Word::<Ecc>::MAX)).contains(&number) {
            // SAFETY: the code and the range confirm that it is the number that was stored.
            unsafe { Site::from_number(number) }
        } else {
            Site::UNKNOWN
        }
    }
}

/// Logs and counts what one of the checks has found.
pub(super) fn report<D: Declaration>(locked: Locked<'_, Set<D>>, fault: Fault) {
    let Some(state) = locked.debug().filter(|_| fault.kind() != FaultKind::DamagedBookkeeping)
    else {
        return locked.log().record(fault.kind(), fault.address());
    };
    locked.log().record_uncounted(fault.kind(), fault.address());
    state.bugs.set((bugs_found(locked) as u32 + 1).min(Word::<Ecc>::MAX));
    let (mut address, mut site) = (fault.address(), Word::<Ecc>::encode(fault.site().number()));
    for (addresses, sites) in state.addresses.iter().zip(&state.sites) {
        (address, site) = (addresses.replace(address), sites.replace_bits(site));
    }
}

#[inline(always)]
pub(in crate::set) fn bugs_found<D: Declaration>(locked: Locked<'_, Set<D>>) -> usize {
    let count = |state: &DebugState| STRONG.decode_or_correct(state.bugs.bits(), Word::<Ecc>::MAX);
    if Set::<D>::DEBUGS { locked.debug().and_then(count).unwrap_or(0) as usize } else { 0 }
}

/// Gives the log's latest faults, oldest first, the callers that it does not hold.
pub(in crate::set) fn add_callers<D: Declaration>(
    locked: Locked<'_, Set<D>>,
    faults: &mut [Fault],
) {
    let Some(state) = locked.debug() else { return };
    let mut known = state.addresses.iter().zip(&state.sites);
    for fault in faults.iter_mut().rev() {
        if matches!(fault.kind(), FaultKind::Overrun | FaultKind::WriteAfterFree)
            && let Some((_, site)) = known.find(|(address, _)| address.get() == fault.address())
        {
            *fault =
                Fault::from_site(fault.kind(), fault.address(), state.decode_site(site.bits()));
        }
    }
}
