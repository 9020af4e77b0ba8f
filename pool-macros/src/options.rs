//! The names of the options, and the words that people write for them.

use proc_macro2::Ident;

use crate::ast::plain_name;

pub(crate) const OPTIONS: [&str; 18] = [
    "ecc",
    "spill",
    "align",
    "section",
    "control_section",
    "lock",
    "on_event",
    "wait",
    "heap",
    "fit",
    "max_chunks",
    "c_api",
    "debug",
    "wipe",
    "record",
    "reclaim",
    "context",
    "accounts",
];

const FLAGS: [&str; 5] = ["ecc", "spill", "wait", "debug", "wipe"];

/// The entry that a word such as `no_ecc` or `best_fit` stands for, when it is `on`.
pub(crate) fn spelt_out(word: &str, on: bool) -> Option<String> {
    let word = word.to_lowercase().replace('_', "");
    let fit = word.strip_suffix("fit").unwrap_or(&word);
    if on && ["tlsf", "best", "first"].contains(&fit) {
        return Some(format!("fit = {fit}"));
    }
    if on && word == "burst" {
        return Some("ecc = burst".to_owned());
    }
    FLAGS.into_iter().find_map(|flag| match word.split_once(flag)? {
        ("" | "with" | "use" | "enable", "") | ("", "on") => Some(format!("{flag} = {on}")),
        ("no" | "without" | "disable", "") | ("", "off") => Some(format!("{flag} = {}", !on)),
        _ => None,
    })
}

/// The message for a name that stands alone.
pub(crate) fn bare_name(name: &Ident) -> String {
    let key = plain_name(name);
    match (spelt_out(&key, true), key.strip_prefix("no_")) {
        (Some(entry), _) => format!("write `{entry}`, not `{name}`"),
        (_, Some(option)) if OPTIONS.contains(&option) => {
            format!("remove `{name}`: a set has no `{option}` unless it names one")
        }
        _ => format!("`{name}` needs a value: write `{name} = ...`"),
    }
}
