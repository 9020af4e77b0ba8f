//! A declaration as Rust source. No text of a log gets there except as an identifier.

mod parse;

use std::fmt;

use unicode_ident::{is_xid_continue, is_xid_start};

use crate::set::{Account, Class, DebugOptions, Declaration, Ecc, Fit};

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum \
    extern false final fn for gen if impl in let loop macro match mod move mut override priv pub \
    ref return static struct trait true try type typeof unsafe unsized use virtual where while yield";

fn is_identifier(name: &str) -> bool {
    name.starts_with(|first| is_xid_start(first) || first == '_')
        && name.chars().all(is_xid_continue)
        && !["", "self", "super", "crate"].contains(&name.trim_matches('_'))
}

/// Names that differ only in case or underscores may give one `Category` variant.
fn variant_key(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

/// Names each class that has no name yet, or one that is no identifier, after its size.
pub(crate) fn name_classes(classes: &mut [Class]) {
    for at in 0..classes.len() {
        let mut copy = 1;
        let mut is_usable = is_identifier(&classes[at].name);
        while !is_usable {
            let size = classes[at].size;
            let name = if copy == 1 { format!("b{size}") } else { format!("b{size}_n{copy}") };
            is_usable = classes.iter().enumerate().all(|(other_at, other)| {
                other_at == at || variant_key(&other.name) != variant_key(&name)
            });
            (classes[at].name, copy) = (name, copy + 1);
        }
    }
}

fn raw_prefix(name: &str) -> &'static str {
    if KEYWORDS.split(' ').any(|keyword| keyword == name) { "r#" } else { "" }
}

fn accounts_entry(accounts: &[Account]) -> String {
    let entry = |(Account { name, limit }, number): (&Account, u32)| {
        let name = if is_identifier(name) {
            format!("{}{name}", raw_prefix(name))
        } else {
            format!("account_{number}")
        };
        limit.map_or(name.clone(), |limit| format!("{name} = {}", size_text(limit)))
    };
    format!("accounts = {{ {} }}", Vec::from_iter(accounts.iter().zip(1..).map(entry)).join(", "))
}

fn class_entry(Class { name, size, count, reserve, .. }: &Class) -> String {
    let raw = raw_prefix(name);
    let braces = if *reserve > 0 { format!(" {{ reserve = {reserve} }}") } else { String::new() };
    format!("{raw}{name} = {size}x{count}{braces}")
}

fn size_text(bytes: u32) -> String {
    match bytes.trailing_zeros() {
        20..32 => format!("{}MiB", bytes >> 20),
        10..20 => format!("{}KiB", bytes >> 10),
        _ => bytes.to_string(),
    }
}

fn debug_entry(DebugOptions { frames, has_no_fill, stack_table, .. }: DebugOptions) -> String {
    let entries = [
        frames.map(|frames| format!("frames = {frames}")),
        has_no_fill.then(|| "fill = false".into()),
        stack_table.map(|bytes| format!("stack_table = {bytes}")),
    ];
    match Vec::from_iter(entries.into_iter().flatten()).join(", ") {
        entries if entries.is_empty() => "debug = true".into(),
        entries => format!("debug = true {{ {entries} }}"),
    }
}

impl fmt::Display for Declaration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = self.options;
        let mut classes = self.classes.clone();
        name_classes(&mut classes);
        let mut entries: Vec<String> = classes.iter().map(class_entry).collect();
        entries.extend(self.heap_bytes.map(|bytes| format!("heap = {}", size_text(bytes))));
        entries.extend(options.align.map(|align| format!("align = {align}")));
        if options.max_chunks > 0 {
            entries.push(format!("max_chunks = {}", options.max_chunks));
        }
        let switches = [
            (options.fit == Fit::Best, "fit = best"),
            (options.fit == Fit::First, "fit = first"),
            (options.ecc == Ecc::Off, "ecc = false"),
            (options.ecc == Ecc::Burst, "ecc = burst"),
            (options.spill, "spill = true"),
            (options.wait, "wait = true"),
            (options.debug, &debug_entry(options.debug_options)),
            (options.wipe, "wipe = true"),
        ];
        entries.extend(switches.iter().filter(|(is_on, _)| *is_on).map(|(_, it)| it.to_string()));
        if !self.accounts.is_empty() {
            entries.push(accounts_entry(&self.accounts));
        }
        write!(f, "#[memory_pools({})]", entries.join(", "))
    }
}
