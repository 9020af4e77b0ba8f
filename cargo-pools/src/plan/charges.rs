//! What each account is charged in a replay. A limit refuses nothing there, so the peak says what it must be.

use crate::{load::Load, set::MAX_ACCOUNTS};

/// All are empty for a load without accounts.
#[derive(Default)]
pub(super) struct Charges {
    /// The account and the cost of each slot's block.
    slots: Vec<(u8, u32)>,
    used: Vec<u64>,
    /// With the step of each.
    pub(super) peaks: Vec<(u64, usize)>,
}

impl Charges {
    pub(super) fn new(load: &Load) -> Self {
        if load.account_uses.is_empty() {
            return Self::default();
        }
        Self {
            slots: vec![(0, 0); load.slots],
            used: vec![0; MAX_ACCOUNTS + 1],
            peaks: vec![(0, 0); MAX_ACCOUNTS + 1],
        }
    }

    #[inline]
    pub(super) fn clear(&mut self, slot: u32) {
        if let Some((account, cost)) = self.slots.get_mut(slot as usize).map(std::mem::take) {
            self.used[usize::from(account)] -= u64::from(cost);
        }
    }

    #[inline]
    pub(super) fn set(&mut self, slot: u32, account: u8, cost: u32, step: usize) {
        self.clear(slot);
        if let Some(block) = self.slots.get_mut(slot as usize) {
            let (used, peak) =
                (&mut self.used[usize::from(account)], &mut self.peaks[usize::from(account)]);
            (*block, *used) = ((account, cost), *used + u64::from(cost));
            if *used > peak.0 {
                *peak = (*used, step);
            }
        }
    }
}
