//! The public API as sorted lines: Rust items, features and C symbols.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, ensure};
use public_api::PublicItem;
use xshell::{Shell, cmd};

use super::PACKAGE;
use crate::{
    board::{self, RV32},
    install,
};

pub(super) fn list(shell: &Shell) -> Result<String> {
    let mut lines = BTreeSet::new();
    lines.extend(items(shell, "pool-runtime", "pool_runtime")?);
    lines.extend(items(shell, PACKAGE, "pool_compat")?);
    lines.extend(install::features(shell)?.iter().map(|name| format!("feature {name}")));
    lines.extend(c_symbols(shell, "firmware", RV32, "")?);
    lines.extend(c_symbols(
        shell,
        "a PC",
        &board::host(shell)?,
        "pool-runtime/replace-host-malloc",
    )?);
    Ok(lines.into_iter().map(|line| line + "\n").collect())
}

/// rustdoc leaves out what is hidden.
fn items(shell: &Shell, folder: &str, library: &str) -> Result<Vec<String>> {
    cmd!(shell, "cargo rustdoc -q --manifest-path {folder}/Cargo.toml --lib --all-features")
        .args(["--", "-Zunstable-options", "--output-format=json"])
        .env("RUSTC_BOOTSTRAP", library)
        .run()?;
    let json = shell.current_dir().join(format!("target/compat/doc/{library}.json"));
    let api = public_api::Builder::from_rustdoc_json(json)
        .omit_blanket_impls(true)
        .build()
        .context("`public-api` must be a version that reads this compiler's rustdoc JSON")?;
    let impls: HashMap<_, _> = api
        .items()
        .map(|item| (item.id(), item.to_string()))
        .filter(|(_, text)| text.starts_with("impl") || text.starts_with("unsafe impl"))
        .collect();
    let line = |item: &PublicItem| {
        promise(
            item.parent_id().and_then(|id| impls.get(&id)).map(String::as_str),
            &item.to_string(),
        )
    };
    Ok(api.items().filter_map(line).map(|line| without_modules(&line)).collect())
}

/// An item with the `impl` that it is in, which has its bounds. `None` if programs cannot rely on it.
fn promise(within: Option<&str>, item: &str) -> Option<String> {
    if item.starts_with("pub trait") {
        let words = item.split(' ').map(|word| if is_private(word) { "(private)" } else { word });
        return Some(Vec::from_iter(words).join(" "));
    }
    let header = within.unwrap_or(item);
    if let Some((before, after)) = header.split_once(" for ").filter(|_| header.contains("impl")) {
        let of_trait = before.rsplit(' ').next()?;
        let is_unstable = of_trait.ends_with("::Freeze") || of_trait.ends_with("::UnsafeUnpin");
        // `tests/api/compat` tries the auto traits that depend on private types.
        let has_private_bound =
            after.split(' ').skip_while(|word| *word != "where").any(is_private);
        let is_given_by_trait = within.is_some() && !item.starts_with("pub type");
        let is_absent = of_trait.starts_with('!');
        if is_unstable
            || is_absent
            || is_private(of_trait)
            || has_private_bound
            || is_given_by_trait
        {
            return None;
        }
    }
    Some(within.map_or_else(|| item.to_owned(), |header| format!("{header} {{ {item} }}")))
}

/// The runtime's public types and traits are all at its root.
fn is_private(path: &str) -> bool {
    path.strip_prefix("pool_runtime::").is_some_and(|rest| rest.starts_with(char::is_lowercase))
}

/// Paths name private modules, ours and other crates', so `krate::a::b::Type` becomes `krate::Type`.
fn without_modules(line: &str) -> String {
    let shorten = |path: &str| {
        let segments: Vec<_> = path.split("::").collect();
        match segments.iter().position(|segment| segment.starts_with(char::is_uppercase)) {
            Some(at @ 2..) if segments[0] != "pool_compat" => {
                [&segments[..1], &segments[at..]].concat().join("::")
            }
            _ => path.to_owned(),
        }
    };
    line.split_inclusive(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).map(shorten).collect()
}

fn c_symbols(shell: &Shell, place: &str, target: &str, features: &str) -> Result<Vec<String>> {
    cmd!(shell, "cargo build -q --manifest-path {PACKAGE}/Cargo.toml --lib --target {target} --features {features}")
        .run()?;
    let library = format!("target/compat/{target}/debug/libpool_compat.rlib");
    let table = cmd!(shell, "nm --defined-only --extern-only {library}").ignore_stderr().read()?;
    let functions = table.lines().filter_map(|line| Some(line.split_once(" T ")?.1));
    let symbols: Vec<_> = functions
        .filter(|name| !name.starts_with("_ZN") && !name.starts_with("_R"))
        // Only the package's own C files call these.
        .filter(|name| !name.contains("glue_"))
        .map(|name| format!("C symbol in {place}: {name}"))
        .collect();
    ensure!(!symbols.is_empty(), "{library} exports nothing");
    Ok(symbols)
}

pub(super) fn losses(released: &str, now: &str) -> Vec<String> {
    let kept: BTreeSet<_> = now
        .lines()
        .flat_map(|line| [line.to_owned(), line.replace("pub const fn", "pub fn")])
        .collect();
    let gone = released.lines().filter(|line| !kept.contains(*line));
    // A new variant breaks a `match` on an enum that is not `#[non_exhaustive]`.
    let variants: Vec<_> = released
        .lines()
        .filter_map(|line| Some(format!("pub {}::", line.strip_prefix("pub enum ")?)))
        .collect();
    let added = now.lines().filter(|line| {
        variants.iter().any(|start| line.starts_with(start))
            && !released.lines().any(|it| it == *line)
    });
    gone.map(|line| format!("gone or changed: {line}"))
        .chain(added.map(|line| format!("new in an exhaustive enum: {line}")))
        .collect()
}

#[test]
fn only_what_breaks_a_program_is_a_loss() {
    let released = "feature defmt\npub const fn a()\npub enum Level\npub fn b<T>()\n";
    let after = |from, to| losses(released, &released.replace(from, to));
    assert_eq!(after("pub fn", "pub fn c()\npub const fn"), [""; 0]);
    assert_eq!(after("defmt", "log"), ["gone or changed: feature defmt"]);
    assert_eq!(after("const ", ""), ["gone or changed: pub const fn a()"]);
    assert_eq!(after("<T>", "<T: Send>"), ["gone or changed: pub fn b<T>()"]);
    assert_eq!(after("Level", "Level\npub Level::X"), ["new in an exhaustive enum: pub Level::X"]);
}

#[test]
fn private_modules_may_move() {
    assert_eq!(
        without_modules("pub fn pool_runtime::a::f(core::alloc::layout::Layout) -> b::c::D<T>::E"),
        "pub fn pool_runtime::a::f(core::Layout) -> b::D<T>::E"
    );
    assert_eq!(promise(None, "impl pool_runtime::set::Sealed for pool_runtime::Ecc"), None);
    assert_eq!(
        promise(Some("impl<T: Copy> A<T>"), "pub fn f()").unwrap(),
        "impl<T: Copy> A<T> { pub fn f() }"
    );
}
