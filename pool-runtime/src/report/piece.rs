//! Text in pieces, for code that must link neither `core::fmt` nor `defmt` unless the user prints.

#![forbid(unsafe_code)]

use core::fmt;

#[derive(Clone, Copy)]
pub(crate) enum Piece {
    Text(&'static str),
    Decimal(usize),
    /// Without `0x`, after which some monitors add a line.
    Hex(usize),
}

pub(crate) type Sink<'a> = &'a mut dyn FnMut(Piece);

/// Prints what the closure passes on.
pub(crate) struct Pieces<F: Fn(Sink<'_>)>(pub(crate) F);

impl<F: Fn(Sink<'_>)> fmt::Display for Pieces<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut outcome = Ok(());
        (self.0)(&mut |piece| {
            outcome = outcome.and_then(|()| match piece {
                Piece::Text(text) => f.write_str(text),
                Piece::Decimal(number) => write!(f, "{number}"),
                Piece::Hex(number) => write!(f, "{number:x}"),
            });
        });
        outcome
    }
}

/// As `Display`, so that `symbolize` finds a stack after an `unwrap` too.
impl<F: Fn(Sink<'_>)> fmt::Debug for Pieces<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(feature = "defmt")]
impl<F: Fn(Sink<'_>)> defmt::Format for Pieces<F> {
    fn format(&self, f: defmt::Formatter<'_>) {
        (self.0)(&mut |piece| match piece {
            Piece::Text(text) => defmt::write!(f, "{=str}", text),
            Piece::Decimal(number) => defmt::write!(f, "{=usize}", number),
            Piece::Hex(number) => defmt::write!(f, "{=usize:x}", number),
        });
    }
}
