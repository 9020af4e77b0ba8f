//! The attribute's parser never panics, and what it accepts means what was written.
//!
//! Each input is used twice: as the attribute's text, and as the choices that build a declaration.

#![no_main]

#[path = "../../../pool-macros/src/accounts.rs"]
mod accounts;
#[path = "../../../pool-macros/src/advice.rs"]
mod advice;
#[path = "../../../pool-macros/src/ast.rs"]
mod ast;
#[path = "../../../pool-macros/src/c_api.rs"]
mod c_api;
#[path = "../../../pool-macros/src/class.rs"]
mod class;
#[path = "../../../pool-macros/src/condition.rs"]
mod condition;
#[path = "../../../pool-macros/src/debug.rs"]
mod debug;
#[path = "../../../pool-macros/src/entries.rs"]
mod entries;
#[path = "../../../pool-macros/src/expand.rs"]
mod expand;
#[path = "../../../pool-macros/src/fallback.rs"]
mod fallback;
#[path = "../../../pool-macros/src/layers.rs"]
mod layers;
#[path = "../../../pool-macros/src/module.rs"]
mod module;
#[path = "../../../pool-macros/src/nesting.rs"]
mod nesting;
#[path = "../../../pool-macros/src/number.rs"]
mod number;
#[path = "../../../pool-macros/src/options.rs"]
mod options;
#[path = "../../../pool-macros/src/parse.rs"]
mod parse;
#[path = "../../../pool-macros/src/tokens.rs"]
mod tokens;
#[path = "../../../pool-macros/src/validate.rs"]
mod validate;
#[path = "../../../pool-macros/src/warning.rs"]
mod warning;

mod generate;
mod meaning;
mod reread;

use libfuzzer_sys::arbitrary::Unstructured;
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use crate::{condition::Fork, expand::Expansion, meaning::Meaning, module::Module};

/// Plays the compiler's part in each `cfg`. Only what `generate` calls off is off.
fn configure(mut arguments: TokenStream) -> TokenStream {
    while let Some(fork) = Fork::of(arguments.clone()) {
        fork.attributes(&format_ident!("runtime"));
        let predicate = meaning::squash(&fork.predicate);
        let is_off = generate::OFF.iter().any(|off| meaning::squash(off) == predicate);
        arguments = if is_off { fork.if_off } else { fork.if_on };
    }
    arguments
}

/// The macro's steps, in its order.
fn run_macro(arguments: TokenStream) -> Result<Meaning, Vec<syn::Error>> {
    let mut errors = Vec::new();
    let mut declaration = parse::declaration(arguments, &mut errors);
    validate::declaration(&declaration, &mut errors);
    let meaning = Meaning::of(&declaration);
    if !errors.is_empty() {
        declaration = fallback::stand_in(declaration);
    }
    let items = Expansion { declaration: &declaration, runtime: format_ident!("runtime") }.items();
    Module::parse(quote! { mod config {} }).unwrap().with_items(items);
    if errors.is_empty() { Ok(meaning) } else { Err(errors) }
}

fn as_text(input: &[u8]) {
    let Some(tokens) = str::from_utf8(input).ok().and_then(|text| text.parse().ok()) else {
        return;
    };
    let _ = Module::parse(TokenStream::clone(&tokens));
    let tokens = configure(tokens);
    if let Ok(meaning) = run_macro(tokens.clone()) {
        reread::confirm(tokens, meaning);
    }
}

fn as_choices(input: &[u8]) {
    let Ok((text, intent)) = generate::declaration(&mut Unstructured::new(input)) else { return };
    let tokens = configure(text.parse().unwrap());
    let meaning = run_macro(tokens.clone()).unwrap_or_else(|errors| panic!("{text}: {errors:?}"));
    assert_eq!(meaning, intent, "{text}");
    // This keeps the second reading honest on spellings that random text seldom reaches.
    reread::confirm(tokens, meaning);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    as_text(input);
    as_choices(input);
});
