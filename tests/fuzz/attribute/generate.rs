//! Valid declarations in every spelling, each with what it is meant to say.

use libfuzzer_sys::arbitrary::{Result, Unstructured};

use crate::meaning::{Meaning, Value, squash};

/// Options' names and near misses are good names for classes too.
const NAMES: &[&str] = &[
    "small",
    "x",
    "x64",
    "rx_buffers",
    "LARGE",
    "r#type",
    "_1",
    "größe",
    "heap",
    "ecc",
    "lock",
    "align",
    "spil",
    "heap_size",
    "fit",
];
const CONSTANTS: &[&str] = &["MTU", "MAX", "X", "x", "x8", "X_RAY", "KiB", "e3", "b1"];
const TERMS: &[&str] =
    &["crate::net::MAX", "size_of::<Pair<u8, X>>()", "T::X", "SIZES[1]", "LIMITS.x", "depth!()"];
const SUMS: &[&str] = &["MTU + 4", "1 << 4", "2 * X", "N as usize", "max(A, B) - 0x10", "A >> 1"];
const TYPES: &[&str] = &["Frame", "[u8; 64]", "Pair<u8, X>", "(u8, u32)", "&'static mut X"];
const ON: &[&str] = &["on", "all()", "feature = \"a, b\"", "not(off)", "any(on, off)"];
pub(crate) const OFF: &[&str] = &["off", "any()", "feature = \"x\"", "not(on)", "all(on, off)"];

type Spelt = (String, Value);

fn code(text: &str) -> Spelt {
    (text.to_owned(), Value::Code(squash(text)))
}

fn number(choices: &mut Unstructured<'_>, value: u32, is_bytes: bool) -> Result<Spelt> {
    let (unit, shift) = *choices.choose(&[("", 0), ("usize", 0), ("KiB", 10), ("MiB", 20)])?;
    let suits = shift == 0 || (is_bytes && value.trailing_zeros() >= shift);
    let (unit, shown) = if suits { (unit, value >> shift) } else { ("", value) };
    let (radix, mut digits) = match choices.int_in_range(0..=6)? {
        0..=2 => ("", format!("{shown}")),
        3 => ("0x", format!("{shown:x}")),
        4 => ("0x", format!("{shown:X}")),
        5 => ("0o", format!("{shown:o}")),
        _ => ("0b", format!("{shown:b}")),
    };
    if choices.arbitrary()? {
        digits.insert(choices.int_in_range(1..=digits.len())?, '_');
    }
    Ok((format!("{radix}{digits}{unit}"), Value::Number(value.into())))
}

/// `value`, or an expression in its place. A sum needs parentheses unless it `stands_alone`.
fn quantity(
    choices: &mut Unstructured<'_>,
    value: u32,
    is_bytes: bool,
    stands_alone: bool,
) -> Result<Spelt> {
    let kind = choices.int_in_range(0..=5)?;
    let (text, value) = match kind {
        0..=2 => number(choices, value, is_bytes)?,
        3 => code(choices.choose(CONSTANTS)?),
        4 => code(choices.choose(TERMS)?),
        _ => code(choices.choose(SUMS)?),
    };
    let wrapped = (kind == 5 && !stands_alone) || choices.ratio(1, 5)?;
    Ok((if wrapped { format!("({text})") } else { text }, value))
}

fn class(choices: &mut Unstructured<'_>) -> Result<(String, Value, Value)> {
    let bytes = choices.int_in_range(1..=2048)? << *choices.choose(&[0, 10])?;
    let blocks = choices.int_in_range(1..=((256 << 20) / bytes).min(65_535))?;
    if choices.ratio(1, 5)? {
        let (of, (text, count)) = (choices.choose(TYPES)?, quantity(choices, blocks, false, true)?);
        return Ok((format!("[{of}; {text}]"), Value::Type(squash(of)), count));
    }
    let (left, size) = quantity(choices, bytes, true, false)?;
    let (right, count) = quantity(choices, blocks, false, false)?;
    // An `x` that touches a name becomes part of it, unless a number starts the token.
    let is_number = |text: &str| text.starts_with(|first: char| first.is_ascii_digit());
    let joins_left = (is_number(&left) || left.ends_with([')', ']'])) && choices.arbitrary()?;
    let in_one_token = joins_left && is_number(&left) && CONSTANTS.contains(&right.as_str());
    let joins_right =
        (is_number(&right) || right.starts_with('(') || in_one_token) && choices.arbitrary()?;
    let gap = |joins| if joins { "" } else { " " };
    let x = choices.choose(&["x", "X"])?;
    Ok((format!("{left}{}{x}{}{right}", gap(joins_left), gap(joins_right)), size, count))
}

/// What may follow a class with this count.
fn reserve(choices: &mut Unstructured<'_>, count: &Value) -> Result<(String, Option<Value>)> {
    if !choices.ratio(1, 3)? {
        return Ok((choices.choose(&["", "", " {}"])?.to_string(), None));
    }
    let most = if let Value::Number(count) = count { *count as u32 } else { 9 };
    let blocks = choices.int_in_range(0..=most)?;
    let (text, value) = quantity(choices, blocks, false, true)?;
    Ok((format!(" {{ reserve = {text}{} }}", choices.choose(&["", ","])?), Some(value)))
}

fn option(choices: &mut Unstructured<'_>, key: &str) -> Result<Spelt> {
    let text = |text: &str| Value::Text(text.to_owned());
    let small: u32 = choices.int_in_range(0..=16)?;
    Ok(match key {
        "align" => quantity(choices, 1 << small, true, true)?,
        "heap" => quantity(choices, small << [5, 10, 20][small as usize % 3], true, true)?,
        "max_chunks" => quantity(choices, small * 4, false, true)?,
        "fit" => code(choices.choose(&["tlsf", "best", "first"])?),
        "lock" => code(choices.choose(&["X", "crate::Mask<3, X>", "<Board as Has>::X"])?),
        "on_event" => code(choices.choose(&["x", "::log::x8", "report::<A, B>"])?),
        "section" | "control_section" => {
            let name = choices.choose(&[".dma", ".axisram.8x64", "a$b-c", ".texture"])?;
            (format!("unsafe({name:?})"), text(name))
        }
        "c_api" => {
            let prefix = choices.choose(&["", "pool_", "x8"])?;
            (format!("{}{prefix:?}", choices.choose(&["", "r"])?), text(prefix))
        }
        "ecc" => code(choices.choose(&["true", "false", "burst"])?),
        _ => code(choices.choose(&["true", "false"])?),
    })
}

/// Up to three `cfg`s, which together hold or do not.
fn conditions(choices: &mut Unstructured<'_>, hold: bool) -> Result<String> {
    let mut predicates = Vec::new();
    for _ in 0..choices.int_in_range(0..=2)? {
        predicates.push(choices.choose(ON)?);
    }
    if !hold {
        predicates.insert(choices.int_in_range(0..=predicates.len())?, choices.choose(OFF)?);
    }
    let comma = choices.choose(&["", ","])?;
    Ok(predicates.iter().map(|predicate| format!("#[cfg({predicate}{comma})] ")).collect())
}

pub(crate) fn declaration(choices: &mut Unstructured<'_>) -> Result<(String, Meaning)> {
    let (mut entries, mut intent) = (Vec::new(), Meaning::default());
    let mut names = NAMES.to_vec();
    for _ in 0..choices.int_in_range(0..=4)? {
        let name = names.swap_remove(choices.choose_index(names.len())?);
        let (text, size, count) = class(choices)?;
        let (braces, reserve) = reserve(choices, &count)?;
        entries.push((name, text + &braces));
        intent.classes.push((name.to_owned(), size, count, reserve));
    }
    let keys =
        "heap fit max_chunks wait ecc spill align section control_section c_api lock on_event";
    for key in keys.split(' ') {
        let wanted = match key {
            "heap" if intent.classes.is_empty() => true,
            "fit" | "max_chunks" if !intent.options.contains_key("heap") => false,
            "wait" if intent.classes.is_empty() => false,
            _ => choices.arbitrary()?,
        };
        if wanted {
            let (text, value) = option(choices, key)?;
            entries.insert(choices.int_in_range(0..=entries.len())?, (key, text));
            intent.options.insert(key.to_owned(), value);
        }
    }
    let (equals, comma) = (choices.choose(&["=", " = "])?, choices.choose(&[",", ",\n"])?);
    let mut written = Vec::new();
    for (key, text) in entries {
        written.push(format!("{}{key}{equals}{text}", conditions(choices, true)?));
        // An entry that is off says nothing, even under the same name.
        if choices.ratio(1, 4)? {
            let other =
                if choices.arbitrary()? { class(choices)?.0 } else { option(choices, key)?.0 };
            let twin = format!("{}{key}{equals}{other}", conditions(choices, false)?);
            written.insert(choices.int_in_range(0..=written.len())?, twin);
        }
    }
    Ok((written.join(comma) + choices.choose(&["", ","])?, intent))
}
