//! Numbers and foreign text, as people read them.

use std::fmt::Display;

use indicatif::HumanCount;

/// `1,024 B`.
pub(crate) fn bytes(count: u64) -> String {
    format!("{} B", HumanCount(count))
}

/// `1 line`, `1,000 lines`, `2 classes`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{} {noun}{ending}", HumanCount(count))
}

/// Rounded down, so that 100% means all.
pub(crate) fn percent(part: u64, whole: u64) -> String {
    let tenths = u128::from(part) * 1_000 / u128::from(whole.max(1));
    format!("{}.{}%", tenths / 10, tenths % 10)
}

/// The first few items, and how many more there are.
pub(crate) fn some_of<T: Display>(items: &[T]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<String> = items.iter().take(SHOWN).map(T::to_string).collect();
    match items.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {} more", shown.join(", "), HumanCount(more as u64)),
    }
}

/// Text from outside, on one short line that cannot steer a terminal. A path's end says the most,
/// so that is kept.
pub(crate) fn printable(text: &str) -> String {
    const MAX_CHARS: usize = 160;
    let cut = text.chars().count().saturating_sub(MAX_CHARS);
    let mut shown = String::from(if cut > 0 { "..." } else { "" });
    for character in text.chars().skip(cut) {
        match character {
            '\\' | '\'' | '"' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}
