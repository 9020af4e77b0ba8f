//! A second reading of accepted text. It works on characters where the parser works on tokens, and
//! confirms that each part of the meaning was written, and that nothing written was dropped.

use proc_macro2::{TokenStream, TokenTree};

use crate::meaning::{Meaning, Value, squash};

fn number(text: &str) -> Option<u128> {
    let units = [("KiB", 10), ("MiB", 20), ("GiB", 30), ("usize", 0), ("", 0)];
    let (text, shift) =
        units.iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)))?;
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x', ..] => (&text[2..], 16),
        [b'0', b'o', ..] => (&text[2..], 8),
        [b'0', b'b', ..] => (&text[2..], 2),
        [b'0'..=b'9', ..] => (text, 10),
        _ => return None,
    };
    u128::from_str_radix(&digits.replace('_', ""), radix).ok()?.checked_mul(1 << shift)
}

/// Whether these tokens would be several arguments of a call, or one and a spare comma.
fn is_list(code: &str) -> bool {
    let tokens = code.parse::<TokenStream>().into_iter().flatten();
    let marks: String = tokens.filter_map(|token| punct(&token)).collect();
    code.ends_with(',') || (marks.contains(',') && !marks.contains(['<', '|']))
}

fn says(text: &str, value: &Value) -> bool {
    let plainly = match value {
        Value::Number(value) => number(text) == Some(*value),
        Value::Code(code) => text == code && !is_list(code),
        Value::Type(of) => text == of,
        Value::Text(held) => {
            let literal = text.strip_prefix("unsafe").unwrap_or(text).trim_matches(['(', ')']);
            // Escapes are left to `syn`.
            text.contains('\\') || literal.trim_start_matches('r').trim_matches(['#', '"']) == held
        }
    };
    let inside = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    plainly || inside.is_some_and(|inside| says(inside, value))
}

fn says_class(text: &str, size: &Value, count: &Value) -> bool {
    let (text, joints) = match size {
        Value::Type(_) => {
            let inside = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
            (inside.unwrap_or(""), &[';'][..])
        }
        _ => (text, &['x', 'X'][..]),
    };
    text.match_indices(joints)
        .any(|(at, _)| says(&text[..at], size) && says(&text[at + 1..], count))
}

/// Whether the text is a class, and then braces that hold its reserve, if it has one.
fn says_reserving(text: &str, size: &Value, count: &Value, reserve: Option<&Value>) -> bool {
    let in_braces = |inside: &str| match (inside.trim_matches(','), reserve) {
        (option, None) => option.is_empty(),
        (option, Some(reserve)) => {
            option.strip_prefix("reserve=").is_some_and(|it| says(it, reserve))
        }
    };
    (reserve.is_none() && says_class(text, size, count))
        || text.match_indices('{').any(|(at, _)| {
            says_class(&text[..at], size, count)
                && text[at + 1..].strip_suffix('}').is_some_and(in_braces)
        })
}

fn punct(token: &TokenTree) -> Option<char> {
    if let TokenTree::Punct(punct) = token { Some(punct.as_char()) } else { None }
}

/// Each name, and its value without white space.
fn entries(tokens: TokenStream) -> Vec<(String, String)> {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    let mut entries: Vec<(String, String)> = Vec::new();
    let text = |tokens: &[TokenTree]| tokens.iter().map(squash).collect::<String>();
    for piece in tokens.split(|token| punct(token) == Some(',')) {
        match piece {
            [] => {}
            [TokenTree::Ident(name), equals, value @ ..] if punct(equals) == Some('=') => {
                entries.push((name.to_string(), text(value)));
            }
            generic_argument => {
                entries.last_mut().unwrap().1 += &format!(",{}", text(generic_argument));
            }
        }
    }
    entries
}

pub(crate) fn confirm(tokens: TokenStream, mut meaning: Meaning) {
    let context = format!("{tokens} was read as {meaning:?}");
    let mut classes = meaning.classes.iter().peekable();
    for (name, text) in entries(tokens) {
        let is_next = |(class, size, count, reserve): &&_| {
            *class == name && says_reserving(&text, size, count, Option::as_ref(reserve))
        };
        if classes.next_if(is_next).is_none() {
            let option = meaning.options.remove(name.trim_start_matches("r#"));
            assert!(option.is_some_and(|value| says(&text, &value)), "`{name}`: {context}");
        }
    }
    assert!(classes.next().is_none() && meaning.options.is_empty(), "not all written: {context}");
}
