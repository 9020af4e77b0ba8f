//! Runs the programs of `firmware/tests/c`, which check themselves, and the CMake example.

mod example;
pub(crate) mod link_map;
pub(crate) mod toolchain;

use anyhow::{Result, bail, ensure};
use xshell::Shell;

use self::{
    link_map::{
        ensure_no_check_words, ensure_no_other_allocator, ensure_statics_start_at,
        ensure_whole_family,
    },
    toolchain::{
        EXAMPLE_LOCK, Kernel, Libc, POOL_FREERTOS, POOL_LIBC, Program, compiler, rust_library,
    },
};
use crate::page::Table;

const PAGE: &str = "docs/c.md";
pub(crate) const SOURCES: &str = "firmware/tests/c/src";
const MASKING_LOCK: &str = "firmware/tests/c/src/mask.c";
const OLDER_KERNEL: &str = "firmware/tests/c/src/older_kernel.c";

/// Shows that a check can fail, and for the reason expected.
pub(crate) fn expect_failure<T>(outcome: Result<T>, reason: &str) -> Result<()> {
    let Err(error) = outcome else { bail!("a check passed that should report `{reason}`") };
    ensure!(error.to_string().contains(reason), "expected `{reason}`, and got: {error}");
    Ok(())
}

/// Builds a program of `SOURCES`.
fn link(
    shell: &Shell,
    file: &str,
    libc: Libc,
    more: &[&str],
    library: Option<&str>,
) -> Result<Program> {
    let (source, name) =
        (format!("{SOURCES}/{file}"), format!("{libc:?}-{}", file.replace('.', "-")));
    Program::link(shell, &name, libc, &[&[source.as_str()], more].concat(), library)
}

/// Runs a program that must have no allocator but ours.
fn pass(shell: &Shell, program: &Program) -> Result<String> {
    ensure_no_other_allocator(shell, program)?;
    let printed = program.run(shell)?;
    ensure!(printed.contains("passed\n"), "{} stopped early:\n{printed}", program.elf.display());
    Ok(printed)
}

fn on_libc(shell: &Shell, libc: Libc, library: &str) -> Result<()> {
    let ours = |file, flags: &[&str]| {
        link(shell, file, libc, &[&[POOL_LIBC, MASKING_LOCK], flags].concat(), Some(library))
    };
    let family = ours("family.c", &["-fno-builtin"])?;
    ensure_whole_family(shell, &family)?;
    let printed = pass(shell, &family)?;
    let tables = printed.matches("\nfaults: 0 corrected, 0 uncorrectable, 0 bad frees\n").count();
    ensure!(tables == if libc == Libc::Picolibc { 2 } else { 4 }, "the family printed:\n{printed}");

    let through_libc = ours("through_libc.c", &[])?;
    pass(shell, &through_libc)?;
    ensure_no_check_words(shell, &through_libc)?;
    let scrubbing = ours("through_libc.c", &["-Wl,--undefined=pool_scrub"])?;
    expect_failure(ensure_no_check_words(shell, &scrubbing), "links check words")?;
    expect_failure(ensure_whole_family(shell, &through_libc), "pvalloc")?;
    // Here libc's calls come after the optimiser has decided what is used.
    pass(shell, &ours("through_libc.c", &["-flto"])?)?;
    let not_replaced = link(shell, "through_libc.c", libc, &[MASKING_LOCK], Some(library))?;
    expect_failure(not_replaced.run(shell), "failed: ")?;

    let own = link(shell, "realloc_to_0.c", libc, &["-fno-builtin"], None)?;
    expect_failure(ensure_no_other_allocator(shell, &own), "another allocator")?;
    let expected = own.run(shell)?;
    let printed = pass(shell, &ours("realloc_to_0.c", &["-fno-builtin"])?)?;
    ensure!(printed == expected, "{libc:?} itself printed:\n{expected}and with ours:\n{printed}");

    // picolibc needs a libstdc++ of its own. newlib-nano's is built without exceptions.
    match libc {
        Libc::Newlib => drop(pass(shell, &ours("new_delete.cpp", &[])?)?),
        Libc::Nano => drop(pass(shell, &ours("new_delete.cpp", &["-fno-exceptions"])?)?),
        Libc::Picolibc => {
            link(shell, "zeroes.c", libc, &["-fno-builtin"], None)?.run(shell)?;
            pass(shell, &ours("zeroes.c", &["-fno-builtin"])?)?;
            let (unprefixed, more) =
                (rust_library(shell, "unprefixed")?, ["-fno-builtin", MASKING_LOCK]);
            // As an object file would, the archive comes before libc.
            pass(
                shell,
                &link(shell, "zeroes.c", libc, &[&more[..], &[&unprefixed]].concat(), None)?,
            )?;
        }
    }
    Ok(())
}

fn on_freertos(shell: &Shell, kernel: &Kernel, [heap, mixed]: [&str; 2]) -> Result<()> {
    let (built, debug) = (kernel.build(shell, SOURCES)?, rust_library(shell, "mixed,debug")?);
    let link = |file, more: &[&str], library| {
        let all = Vec::from_iter(built.iter().map(String::as_str).chain(more.iter().copied()));
        link(shell, file, Libc::Nano, &all, library)
    };

    // The same checks pass on heap_4.c, so they are its meanings.
    let heap_4 = link("heap_calls.c", &[&kernel.file("portable/MemMang/heap_4.c")], None)?;
    heap_4.run(shell)?;
    expect_failure(ensure_no_other_allocator(shell, &heap_4), "ucHeap")?;
    link("heap_calls.c", &[POOL_FREERTOS, EXAMPLE_LOCK], Some(heap))?.run(shell)?;
    let both = [POOL_FREERTOS, POOL_LIBC, EXAMPLE_LOCK];
    pass(
        shell,
        &link("heap_calls.c", &[&both[..], &["-DLIBC_SHARES_THE_SET"]].concat(), Some(heap))?,
    )?;

    let (banks, start) = (rust_library(shell, "banks")?, 0x2020_0000);
    let placed = format!("-Wl,--section-start=privileged_data={start:#x}");
    let banks = link("banks.c", &[OLDER_KERNEL, POOL_LIBC, EXAMPLE_LOCK, &placed], Some(&banks))?;
    pass(shell, &banks)?;
    ensure_statics_start_at(shell, &banks, start)?;
    expect_failure(ensure_statics_start_at(shell, &banks, start + 0x1_0000), "lies below")?;

    let told_apart = rust_library(shell, "tasks")?;
    pass(shell, &link("tasks.c", &both, Some(&told_apart))?)?;

    let watched =
        [&both[..], &["-Wl,--wrap=pool_runtime_lock,--wrap=pool_runtime_unlock"]].concat();
    pass(shell, &link("kernel.c", &watched, Some(mixed))?)?;
    // With `debug`, which would find a write outside a block, and as on a core without atomics.
    let locked_counts = [&watched[..], &["-U__GCC_ATOMIC_POINTER_LOCK_FREE"]].concat();
    pass(shell, &link("kernel.c", &locked_counts, Some(&debug))?)?;
    let unlocked = link("kernel.c", &[&watched[..], &["-DBREAK_THE_LOCK"]].concat(), Some(mixed))?;
    expect_failure(unlocked.run(shell), "!is_locked")
}

fn publish_stack(shell: &Shell, library: &str) -> Result<()> {
    let program = link(shell, "stack.c", Libc::Nano, &[POOL_LIBC, MASKING_LOCK], Some(library))?;
    let mut table = Table::new(&["Calls", "Bytes of stack"]);
    for (calls, bytes) in pass(shell, &program)?.lines().filter_map(|line| line.split_once('\t')) {
        table.row(calls, [bytes.to_owned()]);
    }
    table.publish(shell, "docs/reference/safety.md", "stack")
}

/// The two files and the headers under stricter warnings, older standards and more optimisation.
fn compile_strictly(shell: &Shell, kernel: &Kernel) -> Result<()> {
    let strict = [
        "-pedantic",
        "-Wshadow",
        "-Wconversion",
        "-Wundef",
        "-O3",
        "-S",
        "-o",
        "target/c/strict.s",
    ];
    for libc in Libc::ALL {
        compiler(shell, "gcc", libc).args(strict).args(["-std=c99", POOL_LIBC]).run()?;
    }
    // newlib 4.5 has this if each thread has its own `errno`.
    compiler(shell, "gcc", Libc::Newlib)
        .args(strict)
        .args(["-D_REENT_ERRNO(reent)=errno", POOL_LIBC])
        .run()?;
    for config in [SOURCES, "firmware/benchmarks/bench/c"] {
        let includes = kernel.includes(config);
        compiler(shell, "gcc", Libc::Nano)
            .args(strict)
            .args(includes)
            .args(["-std=c99", POOL_FREERTOS])
            .run()?;
    }
    for header in shell.read_dir("pool-runtime/include")? {
        compiler(shell, "g++", Libc::Nano)
            .args(strict)
            .args(["-std=c++11", "-xc++"])
            .arg(header)
            .run()?;
    }
    Ok(())
}

pub(crate) fn run_all(shell: &Shell) -> Result<()> {
    let kernel = Kernel::fetch(shell)?;
    let (heap, mixed) = (rust_library(shell, "")?, rust_library(shell, "mixed,ecc")?);
    let mut outcomes = Vec::from(Libc::ALL.map(|libc| on_libc(shell, libc, &mixed)));
    outcomes.push(on_freertos(shell, &kernel, [&heap, &mixed]));
    outcomes.push(publish_stack(shell, &mixed));
    outcomes.push(compile_strictly(shell, &kernel));
    outcomes.push(example::from_outside(shell, &kernel));
    let failures =
        Vec::from_iter(outcomes.into_iter().filter_map(|it| Some(format!("{:#}", it.err()?))));
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}
