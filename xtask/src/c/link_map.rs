//! Finds libc's and the kernel's allocators in a link map.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::toolchain::Program;

/// Parts of the names of the allocators' object files in the three libcs, and of some others'.
const ALLOCATOR: [&str; 8] =
    ["alloc", "free", "malign", "mallinfo", "mallopt", "msize", "mstats", "mtrim"];
const OTHERS: [&str; 4] = ["freelocale", "regfree", "filestrputalloc", "getpagesize"];
/// The array that is the heap of `heap_1.c`, `heap_2.c` and `heap_4.c`.
const KERNEL_HEAP: &str = "ucHeap";

fn is_allocator(member: &str) -> bool {
    ALLOCATOR.iter().any(|part| member.contains(part))
        && !OTHERS.iter().any(|part| member.contains(part))
}

/// The path and the member, for each `libc.a(member)` in the map. `libg.a` is the same library.
fn libc_members(map: &str) -> impl Iterator<Item = (&str, &str)> {
    map.split_whitespace().filter_map(|word| {
        let (archive, member) = word.strip_suffix(')')?.split_once('(')?;
        let name = archive.rsplit('/').next()?;
        ["libc.a", "libc_nano.a", "libg.a", "libg_nano.a"]
            .contains(&name)
            .then_some((archive, member))
    })
}

/// What was loaded counts, even if the linker then dropped it as unused.
fn other_allocators(map: &str) -> BTreeSet<&str> {
    let members = libc_members(map).map(|(_, member)| member).filter(|member| is_allocator(member));
    members.chain(map.contains(KERNEL_HEAP).then_some(KERNEL_HEAP)).collect()
}

pub(crate) fn ensure_no_other_allocator(shell: &Shell, program: &Program) -> Result<()> {
    let (map, name) = (program.map(shell)?, program.elf.display());
    ensure!(libc_members(&map).next().is_some(), "the map of {name} shows nothing of libc");
    let others = other_allocators(&map);
    ensure!(others.is_empty(), "{name} links another allocator: {others:?}");
    Ok(())
}

/// The program has every public function of the allocator in the libc that it was linked with.
pub(super) fn ensure_whole_family(shell: &Shell, program: &Program) -> Result<()> {
    let (map, elf) = (program.map(shell)?, &program.elf);
    let (archive, _) = libc_members(&map).next().context("the map shows nothing of libc")?;
    let listing =
        cmd!(shell, "arm-none-eabi-nm -A -g --defined-only {archive}").ignore_stderr().read()?;
    let family = listing.lines().filter_map(|line| {
        let (member, symbol) = (line.rsplit(':').nth(1)?, line.rsplit(' ').next()?);
        (is_allocator(member) && !symbol.starts_with("__")).then_some(symbol)
    });
    let family = BTreeSet::from_iter(family);
    ensure!(family.contains("malloc"), "found no allocator in {archive}");
    let defined = cmd!(shell, "arm-none-eabi-nm -j --defined-only {elf}").read()?;
    let missing = &family - &defined.lines().collect();
    ensure!(missing.is_empty(), "{} lacks {missing:?}", elf.display());
    Ok(())
}

/// Only a program that seals or scrubs should have them.
pub(super) fn ensure_no_check_words(shell: &Shell, program: &Program) -> Result<()> {
    let elf = &program.elf;
    let symbols = cmd!(shell, "arm-none-eabi-nm {elf}").read()?;
    ensure!(!symbols.contains("__POOL_CHECK_WORDS"), "{} links check words", elf.display());
    Ok(())
}

/// The set's control and its storage both lie from `start` on.
pub(super) fn ensure_statics_start_at(shell: &Shell, program: &Program, start: u32) -> Result<()> {
    let elf = &program.elf;
    let symbols = cmd!(shell, "arm-none-eabi-nm {elf}").read()?;
    for name in ["__POOL_CONTROL", "__POOL_STORAGE"] {
        let line = symbols.lines().find(|line| line.contains(name)).context(name)?;
        let address = u32::from_str_radix(line.split(' ').next().unwrap_or_default(), 16)?;
        ensure!(address >= start, "{name} lies below {start:#x}");
    }
    Ok(())
}

#[test]
fn only_the_allocators_are_found() {
    let map = "/lib/libc_nano.a(lib_a-nano-freer.o)\n main.o (_free_r)\n\
        /lib/libc.a(libc_posix_regfree.c.o) /lib/libstdc++.a(eh_alloc.o) pool_libc.o (malloc)\n";
    assert_eq!(Vec::from_iter(other_allocators(map)), ["lib_a-nano-freer.o"]);
    assert_eq!(Vec::from_iter(other_allocators(" .bss.ucHeap 0x20000000 a.o")), [KERNEL_HEAP]);
}
