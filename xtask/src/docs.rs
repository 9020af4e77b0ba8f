//! Tests of the manual: its length, its links, and that something builds each program in it.

use std::{
    fs,
    path::{Path, PathBuf},
};

const MAX_MANUAL_WORDS: usize = 15_000;
/// `cargo xtask install` builds the blocks that name these.
const FIRST_FIRMWARE: [&str; 3] = ["Cargo.toml", ".cargo/config.toml", "src/main.rs"];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

fn pages_in(folder: &str) -> impl Iterator<Item = PathBuf> + use<> {
    let files = fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|it| it == "md"))
}

fn all_pages() -> impl Iterator<Item = PathBuf> {
    [".", "docs", "docs/reference"].into_iter().flat_map(pages_in)
}

/// What stands outside the fenced blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2).flat_map(str::lines)
}

fn anchor_of(heading: &str) -> String {
    let kept = heading.chars().filter(|&it| it.is_alphanumeric() || " -_".contains(it));
    String::from_iter(kept).trim().to_lowercase().replace(' ', "-")
}

fn dead_links<'a>(path: &Path, page: &'a str) -> Vec<&'a str> {
    let links = prose(page).flat_map(|line| {
        let inline = line.split("](").skip(1).filter_map(|it| it.split(')').next());
        inline.chain(line.strip_prefix('[').and_then(|it| Some(it.split_once("]: ")?.1)))
    });
    let is_alive = |link: &str| {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { path.into() } else { path.with_file_name(file) };
        let is_heading = |line: &str| line.starts_with('#') && anchor_of(line) == anchor;
        target.exists() && (anchor.is_empty() || prose(&read(&target)).any(is_heading))
    };
    links.filter(|link| !is_alive(link)).collect()
}

/// A block that opens with a comment naming a file must have only that file's lines, in order.
fn mistake_in(block: &str, is_doctest_page: bool) -> Option<String> {
    let mut lines = block.lines();
    let (language, first) = (lines.next()?, lines.next()?);
    let named = first.split(' ').nth(1).unwrap_or_default();
    if !named.starts_with("examples/") && !named.starts_with("firmware/") {
        let is_built = match language {
            "rust" | "rust,standalone_crate" => is_doctest_page,
            "rust,ignore" | "c" | "cmake" => FIRST_FIRMWARE.contains(&named),
            _ => true,
        };
        return (!is_built).then(|| format!("nothing builds this:\n{block}"));
    }
    let source = read(&root().join(named));
    let mut rest = source.lines().map(str::trim);
    let mut shown = lines.map(str::trim).filter(|line| !["", "# fn main() {}"].contains(line));
    let missing = shown.find(|&line| !rest.any(|it| it == line))?;
    Some(format!("{named} lacks, or has elsewhere: {missing}"))
}

#[test]
fn the_manual_is_short() {
    let pages = pages_in("docs").chain([root().join("README.md")]);
    let words: usize = pages.map(|path| read(&path).split_whitespace().count()).sum();
    assert!(words <= MAX_MANUAL_WORDS, "it has {words} words");
}

#[test]
fn every_link_leads_somewhere() {
    let dead = |path: PathBuf| {
        Vec::from_iter(dead_links(&path, &read(&path)).iter().map(|it| format!("{path:?}: {it}")))
    };
    assert_eq!(Vec::from_iter(all_pages().flat_map(dead)), [""; 0]);
    let planted = "[a](#start) [b](#no-such) [c](docs/no-such.md)\n[d]: docs/heap.md#no-such";
    assert_eq!(dead_links(&root().join("README.md"), planted).len(), 3);
}

#[test]
fn every_program_is_built() {
    let doctests = read(&root().join("examples/src/lib.rs"));
    for path in all_pages() {
        let name = path.file_name().unwrap().to_str().unwrap();
        for block in read(&path).split("```").skip(1).step_by(2) {
            assert_eq!(mistake_in(block, doctests.contains(&format!("/{name}\""))), None, "{name}");
        }
    }
    for planted in
        ["rust,ignore\nfn a() {}", "rust\nfn a() {}", "c\n/* examples/leak.rs */\nint a;"]
    {
        assert!(mistake_in(planted, false).is_some(), "{planted}");
    }
}
