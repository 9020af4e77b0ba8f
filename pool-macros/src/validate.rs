//! The mistakes that take more than one entry, or a literal's value, to see.
//!
//! The runtime checks the same limits on const expressions. Checking literals here as well puts
//! them in the same pass as every other mistake.

use proc_macro2::Span;
use syn::{Error, LitStr};

use crate::ast::{BlockSize, Class, Declaration, Quantity, Setting, plain_name, variant_of};

const MAX_CLASSES: usize = 32;
const MAX_BLOCKS: u64 = 65_535;
const MAX_CLASS_BYTES: u64 = 256 << 20;
const MAX_ALIGN: u64 = 65_536;
const MAX_CHUNKS: u64 = 64;
const MIN_HEAP_BYTES: u64 = 32;
const MAX_NAME_LEN: usize = 128;

fn literal(quantity: &Quantity) -> Option<(u64, Span)> {
    match *quantity {
        Quantity::Number(value, span) => Some((value, span)),
        Quantity::Expression(_) => None,
    }
}

fn literal_setting(setting: Option<&Setting<Quantity>>) -> Option<(u64, Span)> {
    literal(&setting?.value)
}

pub(crate) fn declaration(declaration: &Declaration, errors: &mut Vec<Error>) {
    let parsed_whole = errors.is_empty();
    if let Some(extra) = declaration.classes.get(MAX_CLASSES) {
        errors.push(Error::new(
            extra.name.span(),
            "the limit is 32 classes a set: merge some, or declare a second set",
        ));
    }
    for (at, class) in declaration.classes.iter().enumerate().take(2 * MAX_CLASSES) {
        errors.extend(name(class, &declaration.classes[..at]));
        errors.extend(
            geometry(class).into_iter().map(|message| Error::new_spanned(&class.tokens, message)),
        );
        errors.extend(reserve(class));
    }
    if parsed_whole && declaration.classes.is_empty() && declaration.heap.is_none() {
        errors.push(Error::new(
            Span::call_site(),
            "declare a class, such as `small = 8x64`, or a `heap = 16KiB`",
        ));
    }
    limits(declaration, errors);
    dependencies(declaration, errors);
    let sections = [&declaration.section, &declaration.control_section];
    errors
        .extend(sections.into_iter().flatten().filter_map(|section| section_name(&section.value)));
    errors.extend(declaration.c_api.as_ref().and_then(|c_api| c_prefix(&c_api.value)));
}

fn name(class: &Class, earlier: &[Class]) -> Option<Error> {
    let name = plain_name(&class.name);
    let message = match variant_of(&class.name) {
        None => format!("`{name}` gives no usable name for a `Category` variant: rename the class"),
        Some(variant) => {
            match earlier.iter().find(|other| variant_of(&other.name).as_ref() == Some(&variant))? {
                other if plain_name(&other.name) == name => {
                    format!("the name `{name}` is used twice: rename one of the classes")
                }
                other => format!(
                    "`{name}` and `{}` would both be `Category::{variant}`: rename one",
                    other.name
                ),
            }
        }
    };
    Some(Error::new(class.name.span(), message))
}

fn geometry(class: &Class) -> Vec<String> {
    let name = plain_name(&class.name);
    let size = match &class.size {
        BlockSize::Bytes(size) => literal(size).map(|(size, _)| size),
        BlockSize::OfType(_) => None,
    };
    let count = literal(&class.count).map(|(count, _)| count);
    let mut mistakes = Vec::new();
    if size == Some(0) {
        mistakes
            .push(format!("class `{name}` has blocks of 0 bytes: give it a size of at least 1"));
    }
    match count {
        Some(0) => {
            mistakes.push(format!("class `{name}` has 0 blocks: give it at least 1, or remove it"))
        }
        Some(count) if count > MAX_BLOCKS => {
            mistakes.push(format!("class `{name}` has {count} blocks, and the limit is 65535 blocks a class: split it in two"));
        }
        _ if size.is_some_and(|size| size * count.unwrap_or(1) > MAX_CLASS_BYTES) => {
            mistakes.push(format!(
                "class `{name}` passes the limit of 256 MiB a class: make it smaller, or split it"
            ));
        }
        _ => {}
    }
    mistakes
}

fn reserve(class: &Class) -> Option<Error> {
    let ((reserve, span), (count, _)) =
        (literal_setting(class.reserve.as_ref())?, literal(&class.count)?);
    let name = plain_name(&class.name);
    (reserve > count).then(|| {
        Error::new(
            span,
            format!("class `{name}` has {count} blocks, so it cannot reserve {reserve}"),
        )
    })
}

fn limits(declaration: &Declaration, errors: &mut Vec<Error>) {
    let mut refuse = |span, message: &str| errors.push(Error::new(span, message));
    if let Some((align, span)) = literal_setting(declaration.align.as_ref())
        && !(align.is_power_of_two() && align <= MAX_ALIGN)
    {
        refuse(span, "`align` takes a power of two, such as 32, up to the limit of 65536");
    }
    match literal_setting(declaration.heap.as_ref()) {
        Some((bytes, span)) if bytes > if declaration.is_coded() { 64 << 20 } else { 1 << 30 } => {
            refuse(
                span,
                "the heap passes the limit of 64 MiB with ECC or `debug`, or 1 GiB with `ecc = false`: add the rest with `add_region`",
            );
        }
        Some((1..MIN_HEAP_BYTES, span)) => refuse(
            span,
            "this heap holds no block: give it at least 32 bytes, or 0 for added regions only",
        ),
        _ => {}
    }
    if let Some((chunks, span)) = literal_setting(declaration.max_chunks.as_ref())
        && chunks > MAX_CHUNKS
    {
        refuse(span, "the limit is 64 chunks a set: give the classes more blocks instead");
    }
}

/// Options that would silently do nothing.
fn dependencies(declaration: &Declaration, errors: &mut Vec<Error>) {
    let heap_may_be_meant = declaration
        .broken
        .iter()
        .any(|name| strsim::damerau_levenshtein(&name.to_string(), "heap") <= 1);
    if declaration.heap.is_none() && !heap_may_be_meant {
        let keys = [
            declaration.max_chunks.as_ref().map(|it| &it.key),
            declaration.fit.as_ref().map(|it| &it.key),
        ];
        for key in keys.into_iter().flatten() {
            errors.push(Error::new(
                key.span(),
                format!("`{key}` needs a heap: add one, such as `heap = 16KiB`, or remove `{key}`"),
            ));
        }
    }
    if let Some(Setting { key, value: true }) = &declaration.wait
        && declaration.classes.is_empty()
        && declaration.broken.is_empty()
    {
        errors.push(Error::new(
            key.span(),
            "only a class can be waited for: add one, such as `small = 8x64`, or remove `wait`",
        ));
    }
}

/// The name reaches the assembler and the linker, so it is kept to characters that are only text.
fn section_name(name: &LitStr) -> Option<Error> {
    let text = name.value();
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "._-$".contains(c));
    let is_code = [".text", ".rodata"].iter().any(|code| {
        text.strip_prefix(code).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    });
    let message = if !is_plain || text.is_empty() || text.len() > MAX_NAME_LEN {
        "a section's name has 1 to 128 letters, digits, `.`, `_`, `-` or `$`, such as `\".dma\"`"
    } else if is_code {
        "this section is read-only: name one in RAM, such as `\".dma\"`"
    } else {
        return None;
    };
    Some(Error::new(name.span(), message))
}

fn c_prefix(prefix: &LitStr) -> Option<Error> {
    let text = prefix.value();
    let is_identifier = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        && !text.starts_with(|c: char| c.is_ascii_digit());
    let message = if !is_identifier || text.len() > MAX_NAME_LEN {
        "a prefix starts a C name: use up to 128 letters, digits and `_`, with no digit first, such as `\"pool_\"`"
    } else if text == "posix_" || text.starts_with("__") {
        // `posix_` + `memalign`, or `__libc_` + `malloc`, would replace one half of libc's allocator.
        "this prefix makes names that belong to the C library: use another, such as `\"pool_\"`, or `\"\"` to replace its allocator"
    } else {
        return None;
    };
    Some(Error::new(prefix.span(), message))
}
