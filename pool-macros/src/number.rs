//! Integer literals, whose suffix may hold a unit, an `x` and a count: `1KiBx4` is one token.

use proc_macro2::Span;
use syn::{Error, Result};

/// A literal's value, and what follows its digits.
pub(crate) struct Digits<'a> {
    /// `None` if it is too large for any machine.
    value: Option<u64>,
    pub(crate) suffix: &'a str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Units {
    Bytes,
    None,
}

/// Splits the text of a literal that starts with a digit.
pub(crate) fn digits(text: &str) -> Option<Digits<'_>> {
    let prefixes = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)];
    prefixes.into_iter().find_map(|(prefix, radix)| {
        let rest = text
            .strip_prefix(prefix)
            .filter(|_| text.starts_with(|first: char| first.is_ascii_digit()))?;
        let (number, suffix) = rest
            .split_at(rest.find(|c: char| !c.is_digit(radix) && c != '_').unwrap_or(rest.len()));
        let number = number.replace('_', "");
        (!number.is_empty())
            .then(|| Digits { value: u64::from_str_radix(&number, radix).ok(), suffix })
    })
}

/// The value of a literal that has no `x` left in it.
pub(crate) fn value(text: &str, units: Units, span: Span) -> Result<u64> {
    let fail = |message: String| Err(Error::new(span, message));
    let Some(Digits { value, suffix }) = digits(text) else {
        return fail(format!("expected a whole number, not `{text}`"));
    };
    let number = &text[..text.len() - suffix.len()];
    let factor: u64 = match (suffix, units) {
        ("" | "usize", _) => 1,
        ("KiB", Units::Bytes) => 1 << 10,
        ("MiB", Units::Bytes) => 1 << 20,
        ("GiB", Units::Bytes) => 1 << 30,
        _ if suffix.starts_with('.') => {
            return fail(format!(
                "expected a whole number, not `{text}`: for 1.5 KiB write `1536`"
            ));
        }
        (_, Units::None) => {
            return fail(format!("a count has no unit: write a plain number, not `{text}`"));
        }
        _ => {
            return fail(match suffix.to_ascii_lowercase().as_str() {
                "k" | "kb" | "kib" => {
                    format!("write `{number}KiB` for {number} times 1024 bytes, not `{text}`")
                }
                "m" | "mb" | "mib" => {
                    format!("write `{number}MiB` for {number} times 1024 KiB, not `{text}`")
                }
                _ => format!(
                    "unknown unit `{suffix}`: write bytes as a plain number, or use `KiB` or `MiB`"
                ),
            });
        }
    };
    // No limit is near 4 GiB, and what passes here must fit a 32-bit `usize`.
    match value
        .and_then(|value| value.checked_mul(factor))
        .filter(|&value| value <= u64::from(u32::MAX))
    {
        Some(value) => Ok(value),
        None => fail(format!(
            "`{text}` passes every limit: a class has at most 65535 blocks and 256 MiB, and a heap 1 GiB"
        )),
    }
}
