//! How many requests each caller made, and what it held at the peak.

use crate::load::CallerUse;

#[derive(Clone, Copy, Default)]
struct Account {
    live_bytes: u64,
    /// How many peaks there had been when `at_peak` was last brought up to date.
    peaks_seen: u64,
    used: CallerUse,
}

/// A caller's bytes at the peak are noted only as they change after it, so a new peak costs nothing.
#[derive(Default)]
pub(super) struct CallerUses {
    /// The unknown caller's comes first.
    accounts: Vec<Account>,
    peaks: u64,
}

impl CallerUses {
    fn account(&mut self, caller: Option<u32>) -> &mut Account {
        let at = caller.map_or(0, |it| it as usize + 1);
        self.accounts.resize(self.accounts.len().max(at + 1), Account::default());
        let account = &mut self.accounts[at];
        if account.peaks_seen != self.peaks {
            (account.used.bytes_at_peak, account.peaks_seen) = (account.live_bytes, self.peaks);
        }
        account
    }

    pub(super) fn take(&mut self, caller: Option<u32>, bytes: u32) {
        let account = self.account(caller);
        account.live_bytes += u64::from(bytes);
        account.used.calls += 1;
    }

    pub(super) fn give_back(&mut self, caller: Option<u32>, bytes: u32) {
        self.account(caller).live_bytes -= u64::from(bytes);
    }

    pub(super) fn note_peak(&mut self) {
        self.peaks += 1;
    }

    pub(super) fn finish(mut self) -> impl Iterator<Item = (Option<u32>, CallerUse)> {
        let callers = (0..self.accounts.len() as u32).map(|at| at.checked_sub(1));
        callers
            .map(move |caller| (caller, self.account(caller).used))
            .filter(|(_, it)| it.calls > 0)
    }
}
