//! The layer's state: each account's figures, and in firmware the contexts that are inside an account.

use core::{cell::Cell, slice};

use const_panic::concat_panic;

use crate::{
    AccountStatus, Protection,
    ecc::{FaultLog, Word, voted::Voted},
    layers::options::{AccountSpec, LayerOptions, find_state},
    layout::{margins::Margins, options::MAX_SET_BYTES},
    owner::Locked,
    set::Set,
};

pc_or_firmware!({ const IS_PC: bool = true; } else { const IS_PC: bool = false; });

/// Besides one for each account.
const SPARE_CONTEXTS: usize = 7;

/// An account's position in the declaration. The last is `Other`.
pub(super) type Number = usize;

type Contexts<'l, P> = (&'l [Word<P>], &'l [Voted<P>]);

#[repr(C)]
pub(super) struct Figures<P: Protection> {
    pub(super) used: Voted<P>,
    pub(super) blocks: Voted<P>,
    pub(super) peak: Voted<P>,
    pub(super) failed: Voted<P>,
}

impl<P: Protection> Figures<P> {
    pub(super) fn words(&self) -> [&Voted<P>; 4] {
        [&self.used, &self.blocks, &self.peak, &self.failed]
    }

    pub(super) fn status(
        &self,
        AccountSpec { name, limit }: AccountSpec,
        log: &FaultLog<P>,
    ) -> AccountStatus {
        let [used, blocks, peak, failed] = self.words().map(|word| word.get(log) as usize);
        AccountStatus {
            name,
            used,
            peak,
            limit: (limit != AccountSpec::NO_LIMIT).then_some(limit as usize),
            blocks,
            failed,
        }
    }
}

/// The figures of a dump's accounts, which are the first of the state at `address`.
#[cfg(feature = "inspect")]
pub(crate) fn dumped_status<P: Protection>(
    reader: &crate::dump::Reader<'_, P>,
    address: u32,
    accounts: &[AccountSpec],
) -> Result<alloc::vec::Vec<AccountStatus>, crate::dump::Unreadable> {
    let copy = reader.copy(address, accounts.len() * size_of::<Figures<P>>())?;
    // SAFETY: the copy has so many, and they are made of cells of integers.
    let all: &[Figures<P>] = unsafe { slice::from_raw_parts(copy.cast().as_ptr(), accounts.len()) };
    let status = |(figures, &spec): (&Figures<P>, _)| {
        figures.words().iter().for_each(|word| _ = word.check(&reader.log));
        reader.drain_log();
        figures.status(spec, &reader.log)
    };
    Ok(all.iter().zip(accounts).map(status).collect())
}

pub(super) fn has_limit<D: LayerOptions>(account: Number) -> bool {
    D::ACCOUNTS.get(account).is_some_and(|spec| spec.limit != AccountSpec::NO_LIMIT)
}

const fn contexts(accounts: usize, is_pc: bool) -> usize {
    if is_pc { 0 } else { accounts + SPARE_CONTEXTS }
}

/// The words of the state. `accounts` counts `Other`, and `is_pc` is `None` for the target that is being built for.
#[doc(hidden)]
pub const fn account_words(
    accounts: usize,
    is_coded: bool,
    has_tasks: bool,
    is_pc: Option<bool>,
) -> usize {
    let contexts = contexts(accounts, if let Some(is_pc) = is_pc { is_pc } else { IS_PC });
    let voted = if is_coded { 3 } else { 1 };
    accounts * 4 * voted + contexts * (1 + has_tasks as usize * voted)
}

/// `margins`, with room for each block's label in a set with this `align`.
#[doc(hidden)]
pub const fn with_account_margins(margins: Margins, is_coded: bool, align: usize) -> Margins {
    let has_front = margins.front_bytes > 0;
    Margins {
        side_bytes: if is_coded { 2 } else { 1 },
        // Behind whole lines of 8 bytes or more, a block has a word left anyway.
        tail_bytes: if has_front || align >= 8 { 0 } else { 4 },
        least_lead: if has_front { 2 * margins.heap_lead(1) } else { 0 },
        ..margins
    }
}

#[doc(hidden)]
#[track_caller]
pub const fn checked_limit(bytes: usize) -> u32 {
    if bytes > MAX_SET_BYTES {
        concat_panic!(
            "a limit of ",
            bytes,
            " bytes is more than the 1.5 GiB that a set can have: leave it out"
        );
    }
    bytes as u32
}

impl<'l, D: LayerOptions> Locked<'l, Set<D>> {
    const CONTEXTS: usize = contexts(D::ACCOUNTS.len(), IS_PC);
    const FIGURES_BYTES: usize = D::ACCOUNTS.len() * size_of::<Figures<D::Protection>>();

    /// # Safety
    ///
    /// The state has so many of `T` from this byte on.
    #[inline(always)]
    unsafe fn part<T>(self, offset: usize, len: usize) -> &'l [T] {
        match const { find_state::<D, Cell<u32>>(D::ACCOUNTS_AT) } {
            // SAFETY: every part is made of cells of `u32`, and the lock that guards them is held.
            Some(state) => unsafe {
                slice::from_raw_parts(state.byte_add(offset).cast().as_ptr(), len)
            },
            None => &[],
        }
    }

    #[inline(always)]
    pub(super) fn accounts(self) -> &'l [Figures<D::Protection>] {
        // SAFETY: `account_words` counts these.
        unsafe { self.part(0, D::ACCOUNTS.len()) }
    }

    /// A word for each context, and if the set has the option `context`, a task for each.
    #[inline(always)]
    #[allow(dead_code, reason = "a PC keeps its contexts elsewhere")]
    pub(super) fn contexts(self) -> Contexts<'l, D::Protection> {
        let tasks_at = Self::FIGURES_BYTES + Self::CONTEXTS * size_of::<u32>();
        // SAFETY: `account_words` counts these.
        unsafe {
            (
                self.part(Self::FIGURES_BYTES, Self::CONTEXTS),
                self.part(tasks_at, D::HAS_TASKS as usize * Self::CONTEXTS),
            )
        }
    }

    /// The bytes that an account may still take.
    pub(super) fn room(self, account: Number) -> u32 {
        match (self.accounts().get(account), D::ACCOUNTS.get(account)) {
            (Some(figures), Some(spec)) if has_limit::<D>(account) => {
                spec.limit.saturating_sub(figures.used.get(self.log()))
            }
            _ => u32::MAX,
        }
    }

    /// Adds to an account, unless that would pass its limit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn charge(self, account: Number, bytes: u32, blocks: u32) -> bool {
        let (Some(figures), Some(spec)) = (self.accounts().get(account), D::ACCOUNTS.get(account))
        else {
            return true;
        };
        let Some(used) =
            figures.used.get(self.log()).checked_add(bytes).filter(|&it| it <= spec.limit)
        else {
            return false;
        };
        figures.used.set(used);
        if blocks != 0 {
            figures.blocks.set(figures.blocks.get(self.log()).wrapping_add(blocks));
        }
        true
    }

    /// Damage to a label may credit an account that has less.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn credit(self, account: Number, bytes: u32, blocks: u32) {
        if let Some(figures) = self.accounts().get(account) {
            figures.used.set(figures.used.get(self.log()).saturating_sub(bytes));
            if blocks != 0 {
                figures.blocks.set(figures.blocks.get(self.log()).saturating_sub(blocks));
            }
        }
    }

    /// As `charge`, for a block that the account has whatever its limit.
    pub(super) fn restore(self, account: Number, bytes: u32, blocks: u32) {
        if let Some(figures) = self.accounts().get(account) {
            figures.used.set(figures.used.get(self.log()).saturating_add(bytes));
            figures.blocks.set(figures.blocks.get(self.log()).saturating_add(blocks));
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_peak(self, account: Number) {
        if let (Some(Figures { used, peak, .. }), Some(spec)) =
            (self.accounts().get(account), D::ACCOUNTS.get(account))
        {
            // Damage may leave more in use, but a request that stays below the peak must be within the limit.
            let used = used.get(self.log()).min(spec.limit);
            if used > peak.get(self.log()) {
                peak.set(used);
            }
        }
    }

    pub(super) fn count_failure(self, account: Number) {
        if let Some(Figures { failed, .. }) = self.accounts().get(account) {
            failed.set(failed.get(self.log()).saturating_add(1));
        }
    }
}
