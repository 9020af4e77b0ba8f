//! An account's figures, and their rows in the table.

use core::fmt;

/// One account, in bytes. A block counts with its class's size, or on the heap with its header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct AccountStatus {
    /// The name in the declaration, or `other`.
    pub name: &'static str,
    /// The bytes in its live blocks.
    pub used: usize,
    /// The most bytes that it ever had at once.
    pub peak: usize,
    /// The most that it may have, if that is declared.
    pub limit: Option<usize>,
    /// How many of its blocks are live.
    pub blocks: usize,
    /// Its requests that were refused, for its limit or by the set.
    pub failed: usize,
}

#[doc(hidden)]
pub const EMPTY_ACCOUNT: AccountStatus =
    AccountStatus { name: "", used: 0, peak: 0, limit: None, blocks: 0, failed: 0 };

/// With five numbers of up to ten digits, a row has 80 columns.
const MAX_NAME_WIDTH: usize = 25;

pub(crate) fn write(f: &mut fmt::Formatter<'_>, accounts: &[AccountStatus]) -> fmt::Result {
    let names = accounts.iter().map(|it| it.name.chars().count()).fold("account".len(), usize::max);
    let largest =
        accounts.iter().flat_map(|it| [it.limit.unwrap_or(0), it.peak, it.used, it.failed]).max();
    let (names, numbers) =
        (names.min(MAX_NAME_WIDTH), largest.unwrap_or(0).max(9_999_999).ilog10() as usize + 2);
    write!(f, "{:<names$}", "account")?;
    ["limit", "used", "blocks", "peak", "failed"]
        .iter()
        .try_for_each(|it| write!(f, "{it:>numbers$}"))?;
    for account in accounts {
        write!(f, "\n{:<names$.names$}", account.name)?;
        match account.limit {
            Some(limit) => write!(f, "{limit:>numbers$}"),
            None => write!(f, "{:>numbers$}", "-"),
        }?;
        let figures = [account.used, account.blocks, account.peak, account.failed];
        figures.iter().try_for_each(|it| write!(f, "{it:>numbers$}"))?;
    }
    f.write_str("\n")
}
