//! Turns the stacks that a set prints into files and lines.

mod calls;
mod discarded;
mod elf;
mod filter;
mod frame;

use std::{fmt, str::FromStr};

pub use self::{
    elf::Symbols,
    filter::Filter,
    frame::{Frame, Site},
};
pub(crate) use self::{
    elf::{ANCHOR, read_elf},
    frame::is_a_scope,
};

/// A stack as `pool_runtime::Stack` prints it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrintedStack {
    /// Where the runtime's `POOL_ANCHOR` was.
    pub anchor: u64,
    /// Return addresses, innermost first.
    pub addresses: Vec<u64>,
}

impl PrintedStack {
    const START: &str = "stack(";

    /// The anchor comes first, and at least one address follows.
    pub(crate) fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let [anchor, addresses @ ..] = numbers else { return None };
        (!addresses.is_empty()).then(|| Self { anchor: *anchor, addresses: addresses.into() })
    }
}

impl FromStr for PrintedStack {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let inside = text.strip_prefix(Self::START).and_then(|it| it.strip_suffix(')')).ok_or(())?;
        let numbers = inside.split_whitespace().map(|word| u64::from_str_radix(word, 16));
        Self::from_numbers(&numbers.collect::<Result<Vec<_>, _>>().map_err(drop)?).ok_or(())
    }
}

impl fmt::Display for PrintedStack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:x}", Self::START, self.anchor)?;
        self.addresses.iter().try_for_each(|address| write!(f, " {address:x}"))?;
        f.write_str(")")
    }
}
