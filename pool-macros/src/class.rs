//! The value of a class: `SIZE x COUNT` or `[Type; COUNT]`, and then perhaps `{ reserve = N }`.
//!
//! Rust's lexer splits `8x64`, `8x 64`, `8 x64` and `8 x 64` in four different ways, so the `x` is
//! looked for inside tokens as well as between them.

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use syn::{Error, Expr, Result, Type};

use crate::{
    ast::{BlockSize, Class, Quantity, Setting},
    entries::{self, Entry},
    nesting::may_be,
    number::{self, Units},
    tokens::{flatten, generic_depth_after, is_punct},
};

/// One side of the `x`: text that was cut out of a token, then whole tokens.
#[derive(Default)]
struct Side<'a> {
    cut: Option<(String, Span)>,
    tokens: &'a [TokenTree],
}

impl<'a> Side<'a> {
    fn new(cut: &str, span: Span, tokens: &'a [TokenTree]) -> Self {
        Self { cut: (!cut.is_empty()).then(|| (cut.to_owned(), span)), tokens }
    }
}

/// The two sides, if there is an `x` between them.
fn split(value: &[TokenTree]) -> Option<(Side<'_>, Side<'_>)> {
    value.iter().enumerate().find_map(|(at, token)| {
        let (text, before, after) = (token.to_string(), &value[..at], &value[at + 1..]);
        let (size, count) = match token {
            TokenTree::Literal(_) => {
                let suffix = number::digits(&text)?.suffix;
                let x = text.len() - suffix.len() + suffix.find(['x', 'X'])?;
                (&text[..x], &text[x + 1..])
            }
            // Inside an expression, no name follows an operand.
            TokenTree::Ident(_) if before.last().is_some_and(ends_operand) => {
                let count = text.strip_prefix(['x', 'X'])?;
                (
                    "",
                    Some(count).filter(|count| {
                        count.chars().next().is_none_or(|first| first.is_ascii_digit())
                    })?,
                )
            }
            _ => return None,
        };
        Some((Side::new(size, token.span(), before), Side::new(count, token.span(), after)))
    })
}

fn is_number(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit())
}

fn ends_operand(token: &TokenTree) -> bool {
    !matches!(token, TokenTree::Punct(_)) && token.to_string() != "as"
}

/// Whether a value has the form of a class, whatever its name.
pub(crate) fn is_class(value: &[TokenTree]) -> bool {
    let (value, _) = without_options(value);
    split(value).is_some() || typed(value).is_some()
}

/// Braces may be a count, or a macro's arguments, so they hold options only after a complete count.
fn without_options(value: &[TokenTree]) -> (&[TokenTree], Option<&Group>) {
    let has_count = |rest| {
        split(rest).is_some_and(|(_, count)| count.cut.is_some() || !count.tokens.is_empty())
    };
    match value {
        [rest @ .., TokenTree::Group(braces)]
            if braces.delimiter() == Delimiter::Brace
                && rest.last().is_some_and(|last| !is_punct(last, '!'))
                && (typed(rest).is_some() || has_count(rest)) =>
        {
            (rest, Some(braces))
        }
        _ => (value, None),
    }
}

/// The one option that a class has.
fn reserve(options: &Group) -> Result<Option<Setting<Quantity>>> {
    let mut reserve = None;
    for entry in entries::split(options.stream()) {
        let form = "a class has one option: write `{ reserve = COUNT }`";
        let Entry { name, value } = entry.map_err(|entry| Error::new(entry.error.span(), form))?;
        if name != "reserve" {
            return Err(Error::new(name.span(), form));
        } else if reserve.is_some() {
            return Err(Error::new(name.span(), "`reserve` is set twice: remove one"));
        }
        let value = quantity(&value, Units::None, &options.stream())?;
        reserve = Some(Setting { key: name, value });
    }
    Ok(reserve)
}

fn typed(value: &[TokenTree]) -> Option<TokenStream> {
    match value {
        [TokenTree::Group(group)] if group.delimiter() == Delimiter::Bracket => {
            Some(group.stream())
        }
        _ => None,
    }
}

pub(crate) fn parse(name: Ident, value: &[TokenTree]) -> Result<Class> {
    let (value, options) = without_options(value);
    let tokens: TokenStream = value.iter().cloned().collect();
    let (size, count) = match (typed(value), split(value)) {
        (Some(inside), _) => {
            let form = "write a class of a type as `[Type; COUNT]`";
            let (of, count) =
                split_typed(inside).ok_or_else(|| Error::new_spanned(&tokens, form))?;
            (BlockSize::OfType(of), quantity(&flatten(count), Units::None, &tokens)?)
        }
        (None, Some((size, count))) => {
            let size = operand(size, Units::Bytes, "size", &tokens);
            let count = operand(count, Units::None, "count", &tokens);
            match (size, count) {
                (Ok(size), Ok(count)) => (BlockSize::Bytes(size), count),
                (Err(mut first), Err(second)) => {
                    first.combine(second);
                    return Err(first);
                }
                (Err(error), _) | (_, Err(error)) => return Err(error),
            }
        }
        (None, None) => return Err(Error::new_spanned(&tokens, missing_x(&name, value))),
    };
    Ok(Class { name, size, count, reserve: options.map_or(Ok(None), reserve)?, tokens })
}

/// The type and the count.
fn split_typed(inside: TokenStream) -> Option<(TokenStream, TokenStream)> {
    let tokens = Vec::from_iter(inside);
    let at = tokens.iter().position(|token| is_punct(token, ';'))?;
    let [of, count] = [&tokens[..at], &tokens[at + 1..]].map(|part| part.iter().cloned().collect());
    may_be::<Type>(&of, |_| true).then_some((of, count))
}

/// What to write for `1 KiB`.
fn spaced_unit(number: &str, unit: &str, units: Units) -> String {
    let joined = format!("{number}{unit}");
    match number::value(&joined, units, Span::call_site()) {
        Ok(_) => format!("write `{joined}`, without the space"),
        Err(error) => error.to_string(),
    }
}

/// What to write, for a value that was meant as a class and has no `x`.
fn missing_x(name: &Ident, value: &[TokenTree]) -> String {
    let texts: Vec<String> = value.iter().map(ToString::to_string).collect();
    match texts.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [size, "*", count] => format!(
            "write `{name} = {size} x {count}`: an `x`, not a `*`, joins the size and the count"
        ),
        [size, unit, ..] if is_number(size) && unit.starts_with(char::is_alphabetic) => {
            spaced_unit(size, unit.split(['x', 'X']).next().unwrap_or(unit), Units::Bytes)
        }
        [hex] if hex.starts_with("0x") => format!(
            "Rust reads `{hex}` as one hexadecimal number, and a block cannot have 0 bytes: write `{name} = SIZExCOUNT` with a size of at least 1"
        ),
        [one] if is_number(one) => {
            let size = number::value(one, Units::Bytes, Span::call_site());
            let mend = size.err().map(|error| format!("; also {error}")).unwrap_or_default();
            format!(
                "class `{name}` needs a count of blocks: write `{name} = SIZExCOUNT`, such as `8x64`{mend}"
            )
        }
        _ => format!(
            "write class `{name}` as `SIZExCOUNT`, such as `8x64`, `MTU x DEPTH` (with the spaces) or `[Frame; 8]`"
        ),
    }
}

/// One side of the `x`. It has no bare operator, as `A + 4 x 8` could be read in two ways.
fn operand(side: Side<'_>, units: Units, what: &str, whole: &TokenStream) -> Result<Quantity> {
    let fail = |message: String| Err(Error::new_spanned(whole, message));
    let second_x = || fail("a class has one `x`: write `SIZExCOUNT`".to_owned());
    let parenthesise = || {
        fail(format!(
            "the {what} is more than one term: put it in parentheses, as in `(MTU + 4) x 8`"
        ))
    };
    match (side.cut, side.tokens) {
        (None, []) => fail(format!(
            "the {what} is missing: write `SIZExCOUNT`, such as `8x64` for 64 blocks of 8 bytes"
        )),
        (Some((text, span)), []) if is_number(&text) => {
            if number::digits(&text).is_some_and(|digits| digits.suffix.contains(['x', 'X'])) {
                return second_x();
            }
            Ok(Quantity::Number(number::value(&text, units, span)?, span))
        }
        (Some((text, _)), []) => {
            let Ok(mut name) = syn::parse_str::<Ident>(&text) else {
                return fail(format!("`{text}` is no {what}"));
            };
            name.set_span(
                whole.clone().into_iter().next().map_or_else(Span::call_site, |token| token.span()),
            );
            Ok(Quantity::Expression(TokenTree::Ident(name).into()))
        }
        (Some(_), [sign]) | (None, [sign, _]) if is_punct(sign, '-') => {
            fail(format!("the {what} cannot be negative: remove the `-`"))
        }
        (Some((text, _)), [TokenTree::Ident(unit)]) if is_number(&text) => {
            fail(spaced_unit(&text, &unit.to_string(), units))
        }
        (Some(_), _) => parenthesise(),
        (None, tokens) if split(tokens).is_some() => second_x(),
        (None, tokens) if typed(tokens).is_some() => fail(format!(
            "the {what} is a number, not a type: write a class of a type as `[Type; COUNT]`, such as `[[u8; 64]; 4]`"
        )),
        (None, tokens @ ([_] | [TokenTree::Literal(_), TokenTree::Ident(_)])) => {
            quantity(tokens, units, whole)
        }
        (None, tokens) if may_be(&tokens.iter().cloned().collect(), is_one_term) => {
            quantity(tokens, units, whole)
        }
        (None, _) => parenthesise(),
    }
}

fn is_one_term(expression: &Expr) -> bool {
    use Expr::{Call, Field, Index, Macro, MethodCall, Path};
    matches!(expression, Path(_) | Call(_) | MethodCall(_) | Field(_) | Index(_) | Macro(_))
}

/// A number with its unit, or any const expression.
pub(crate) fn quantity(value: &[TokenTree], units: Units, whole: &TokenStream) -> Result<Quantity> {
    let tokens: TokenStream = value.iter().cloned().collect();
    match value {
        [] => Err(Error::new_spanned(whole, "a number is missing here")),
        [TokenTree::Literal(literal)] => Ok(Quantity::Number(
            number::value(&literal.to_string(), units, literal.span())?,
            literal.span(),
        )),
        // The compiler checks what is inside. Without the parentheses it has none to warn of.
        [TokenTree::Group(group)] if group.delimiter() == Delimiter::Parenthesis => {
            match &flatten(group.stream())[..] {
                inside @ ([] | [_] | [TokenTree::Literal(_), TokenTree::Ident(_)]) => {
                    quantity(inside, units, whole)
                }
                inside if is_list(inside) => Err(Error::new_spanned(
                    tokens,
                    "expected one number in these parentheses: remove the comma",
                )),
                inside => refuse_units(inside).map(|()| Quantity::Expression(group.stream())),
            }
        }
        [TokenTree::Group(_)] => Ok(Quantity::Expression(tokens)),
        [TokenTree::Literal(number), TokenTree::Ident(unit)] => {
            let message = spaced_unit(&number.to_string(), &unit.to_string(), units);
            Err(Error::new_spanned(tokens, message))
        }
        // `syn` reads these only if another crate turns on its feature `full`.
        [TokenTree::Ident(word), .., TokenTree::Group(_)]
            if (word == "if" || word == "match") && !is_list(value) =>
        {
            refuse_units(value).map(|()| Quantity::Expression(tokens))
        }
        _ if may_be::<Expr>(&tokens, |_| true) => {
            refuse_units(value).map(|()| Quantity::Expression(tokens))
        }
        _ => Err(Error::new_spanned(
            tokens,
            "expected a number such as `64` or `16KiB`, or a const expression; is a comma missing?",
        )),
    }
}

/// Whether a comma stands outside generic arguments. In the expansion it would end an argument.
fn is_list(tokens: &[TokenTree]) -> bool {
    let mut depth: usize = 0;
    let has_bare_comma = tokens.iter().any(|token| {
        depth = generic_depth_after(token, depth);
        depth == 0 && is_punct(token, ',')
    });
    has_bare_comma || tokens.last().is_some_and(|last| is_punct(last, ','))
}

/// An expression goes to the compiler, which knows no units and would not say what to write.
fn refuse_units(expression: &[TokenTree]) -> Result<()> {
    expression.iter().try_for_each(|token| match token {
        TokenTree::Group(group) => refuse_units(&flatten(group.stream())),
        TokenTree::Literal(literal) => {
            let text = literal.to_string();
            match number::value(&text, Units::Bytes, literal.span()) {
                Ok(bytes) if text.ends_with("iB") => Err(Error::new(
                    literal.span(),
                    format!(
                        "a unit cannot stand inside an expression: write `{bytes}` for `{text}`"
                    ),
                )),
                _ => Ok(()),
            }
        }
        _ => Ok(()),
    })
}
