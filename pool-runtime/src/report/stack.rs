//! The calls that led to a request or a free.

#![forbid(unsafe_code)]

use core::{fmt, iter::FusedIterator};

use super::{
    Address,
    caller::anchor_address,
    piece::{Piece, Pieces, Sink},
};

/// The most frames that `debug` keeps of a stack.
#[doc(hidden)]
pub const MAX_FRAMES: usize = 64;

/// Each address is kept as its difference from the last, in as many *halves* of a word as that needs. So
/// most take one or two, and a stack that needs more than this loses its outermost frames.
const MAX_HALVES: usize = MAX_FRAMES * if usize::BITS > 32 { 5 } else { 3 } / 2;
/// Set in each half of an address but its last.
const GOES_ON: u16 = 1 << 15;
/// The low bits that are 0 in every return address.
const ALIGN_BITS: u32 = !cfg!(any(target_arch = "x86", target_arch = "x86_64")) as u32;

/// An iterator over the return addresses of a call stack, innermost first. It is empty if the stack is
/// not known.
///
/// Printed, it is `stack(` and some numbers, which `cargo pools symbolize` replaces with a file and a line.
///
/// ```
/// #[pool_runtime::memory_pools(heap = 4KiB, debug = true)]
/// mod config {}
///
/// # fn main() {
/// for block in config::Pools::live() {
///     println!("{} B from {}, {} calls deep", block.size, block.stack(), block.stack().count());
/// }
/// # }
/// ```
#[derive(Clone, Default)]
pub struct Stack {
    /// No address has a first half of 0, so that ends them too.
    halves: heapless::Vec<u16, MAX_HALVES, u8>,
    read: u8,
    /// The address that was last read or pushed.
    last: usize,
}

impl Stack {
    /// The stack of the addresses that `walk` passes on, until it is told that there is no more room.
    pub(crate) fn collect(walk: impl FnOnce(&mut dyn FnMut(usize) -> bool)) -> Self {
        let mut stack = Self::default();
        walk(&mut |address| stack.push(address));
        stack.last = 0;
        stack
    }

    fn push(&mut self, address: usize) -> bool {
        let (len, mut left) =
            (self.halves.len(), ((address ^ self.last) >> ALIGN_BITS).wrapping_add(1));
        while left != 0 {
            let half = left as u16 & !GOES_ON;
            left >>= GOES_ON.ilog2();
            if self.halves.push(if left == 0 { half } else { half | GOES_ON }).is_err() {
                self.halves.truncate(len);
                return false;
            }
        }
        self.last = address >> ALIGN_BITS << ALIGN_BITS;
        true
    }

    pub(crate) fn halves(&self) -> &[u16] {
        &self.halves
    }

    /// Any halves make a stack. Those that there is no room for are left out.
    pub(crate) fn from_halves(halves: impl Iterator<Item = u16>) -> Self {
        Self { halves: halves.take(MAX_HALVES).collect(), ..Self::default() }
    }

    /// The addresses that the same halves stand for on a board, where each is even.
    #[cfg(feature = "inspect")]
    pub(crate) fn on_a_board(self) -> impl Iterator<Item = u32> {
        self.map(|address| ((address >> ALIGN_BITS) as u32) << 1)
    }

    /// Whether no address is left.
    pub fn is_empty(&self) -> bool {
        self.halves.get(usize::from(self.read)).is_none_or(|&half| half == 0)
    }

    /// What is printed: first an address that tells the tool where the program was loaded, and which build it is.
    pub(crate) fn numbers(&self) -> impl Iterator<Item = usize> {
        core::iter::once(anchor_address()).chain(self.clone())
    }

    pub(crate) fn describe(&self, sink: Sink<'_>) {
        for (at, number) in self.numbers().enumerate() {
            sink(Piece::Text(if at == 0 { "stack(" } else { " " }));
            sink(Piece::Hex(number));
        }
        sink(Piece::Text(")"));
    }
}

impl Iterator for Stack {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        if self.is_empty() {
            return None;
        }
        let (mut difference, mut shift) = (0usize, 0);
        while let Some(&half) = self.halves.get(usize::from(self.read)) {
            self.read += 1;
            difference |= usize::from(half & !GOES_ON).unbounded_shl(shift);
            shift += GOES_ON.ilog2();
            if half & GOES_ON == 0 {
                break;
            }
        }
        self.last ^= difference.wrapping_sub(1) << ALIGN_BITS;
        Some(self.last)
    }
}

impl FusedIterator for Stack {}

impl fmt::Display for Stack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&Pieces(|sink| self.describe(sink)), f)
    }
}

impl fmt::Debug for Stack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone().map(Address)).finish()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Stack {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "{}", Pieces(|sink| self.describe(sink)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stack_of(addresses: impl IntoIterator<Item = usize>) -> Stack {
        Stack::collect(|push| _ = addresses.into_iter().all(push))
    }

    #[test]
    fn addresses_come_back_as_they_were() {
        let addresses = [
            0x800_1234,
            0x800_1234,
            0x800_9232,
            2,
            usize::MAX - 1,
            0x7FFE,
            0x7FFE ^ 0x7FFE << ALIGN_BITS,
        ];
        let stack = stack_of(addresses);
        assert!(stack.clone().eq(addresses));
        let padded = stack.halves().iter().copied().chain([0; 300]);
        assert!(Stack::from_halves(padded).eq(addresses));
    }

    #[test]
    fn a_stack_that_is_too_long_loses_only_whole_outer_frames() {
        let addresses = (0..MAX_FRAMES).map(|at| if at % 2 == 0 { usize::MAX - 1 } else { 2 });
        let stack = stack_of(addresses.clone());
        let kept = stack.clone().count();
        assert!((MAX_FRAMES / 2..MAX_FRAMES).contains(&kept) && stack.eq(addresses.take(kept)));
    }
}
