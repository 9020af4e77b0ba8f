//! `symbolize` and `report --elf`, on this very program. `cargo xtask stacks` does the boards.

#![cfg(target_os = "linux")]

use std::{
    alloc::{GlobalAlloc, Layout},
    env, fs,
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
    sync::{LazyLock, Mutex},
};

use crate::support::*;

#[pool_runtime::memory_pools(heap = 8KiB, debug = true, record = super::log)]
mod config {}

static LOG: Mutex<String> = Mutex::new(String::new());

fn log(record: pool_runtime::Record) {
    *LOG.lock().unwrap() += &format!("{record}\n");
}

struct Run {
    elf: String,
    /// What `live()` printed.
    live: String,
    log: String,
    /// The place of the request.
    site: String,
}

/// Its name has `<` and `>`.
struct Script<T>(T);

impl<T> Script<T> {
    #[inline(never)]
    fn leak(size: usize) -> u32 {
        let layout = Layout::from_size_align(size, 1).unwrap();
        // SAFETY: the layout has bytes.
        let (_, line) = (unsafe { config::Pools::new().alloc(layout) }, line!());
        line
    }
}

static RUN: LazyLock<Run> = LazyLock::new(|| {
    // Two stacks with one line.
    Script::<u8>::leak(100);
    let line = Script::<u8>::leak(20);
    Run {
        elf: env::current_exe().unwrap().display().to_string(),
        live: config::Pools::live().to_string(),
        log: LOG.lock().unwrap().clone(),
        site: format!("tests/tool/symbolize.rs:{line} (tool::symbolize::Script<T>::leak)"),
    }
});

#[test]
fn stacks_are_replaced_and_all_else_is_copied() {
    let Run { elf, live, log, site } = &*RUN;
    let others = format!("größe \x1b[1mstack(no) stack() stack(1\r\n{log}");
    let ran = cargo_pools(&["symbolize", elf], &format!("{others}{live}"));
    assert_eq!((ran.code, &*ran.err), (0, ""));
    assert_eq!(ran.out, format!("{others}1 block, 100 B, from {site}\n1 block, 20 B, from {site}"));

    let utf16 =
        format!("\u{feff}{live}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    fs::write(scratch("utf16.log"), utf16).unwrap();
    let full =
        cargo_pools(&["symbolize", elf, scratch("utf16.log").to_str().unwrap(), "--full"], "").out;
    assert!(full.starts_with(&format!("1 block, 100 B, from {site}\n     0: ")), "{full}");
    assert_has(&full, "(tool::symbolize::RUN::{{closure}})");
}

#[test]
fn a_line_comes_out_before_the_next_goes_in() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-pools"));
    let mut child = command
        .args(["symbolize", &RUN.elf])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
    writeln!(input, "{}", RUN.live.lines().next().unwrap()).unwrap();
    assert!(output.lines().next().unwrap().unwrap().ends_with(&RUN.site));
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_wrong_elf_gets_one_message_and_loses_no_line() {
    let cut = scratch("cut.elf");
    fs::write(&cut, &fs::read(&RUN.elf).unwrap()[..5_000]).unwrap();
    for (elf, message) in [
        ("no-such.elf", "cannot read no-such.elf"),
        ("Cargo.toml", "it is no ELF"),
        (cut.to_str().unwrap(), "is damaged or cut short"),
        (env!("CARGO_BIN_EXE_cargo-pools"), "from another build"),
    ] {
        let ran = cargo_pools(&["symbolize", elf], &RUN.live);
        assert_eq!((ran.code, &ran.out, ran.err.lines().count()), (1, &RUN.live, 1), "{elf}");
        assert_has(&ran.err, message);
        let ran = cargo_pools(&["report", "-", "-o", "-", "--elf", elf], &RUN.log);
        assert_eq!((ran.code, &*ran.out), (1, ""));
        assert_has(&ran.err, message);
    }
}

#[test]
fn the_report_ranks_lines_and_keeps_their_names_as_text() {
    let page = cargo_pools(&["report", "-", "-o", "-", "--elf", &RUN.elf], &RUN.log).out;
    let site = RUN.site.replace('<', "&lt;").replace('>', "&gt;");
    for (figure, rankings) in [("120 B", 2), ("2", 1)] {
        let row = format!("<code>{site}</code></td><td class=\"figure\">{figure}</td>");
        assert_eq!(page.matches(&row).count(), rankings, "{row}");
    }
    assert!(!page.contains("<T>") && !page.contains("--elf"));
    assert_has(&cargo_pools(&["report", "-", "-o", "-"], &RUN.log).out, "Pass <code>--elf</code>");
}

/// The linker leaves the lines of `dropped` at address 0, from where they reach over the real code, as they do
/// on a chip whose flash starts there. They end before `main` does, so they look like the better match.
#[test]
fn code_that_the_linker_dropped_claims_no_line() {
    const DROPPED: &str = "void dropped(void) { __asm(\".skip 65536\"); }\n";
    const MAIN: &str = r#"#include <stdio.h>
        char POOL_ANCHOR;
        void show(void) { printf("stack(%lx %lx)", (long)&POOL_ANCHOR, (long)__builtin_return_address(0)); }
        int main(int count, char **_) { show(); if (!count) __asm(".skip 131072"); }
    "#;
    let [apart, main, elf] = ["apart.c", "kept.c", "kept"].map(scratch);
    fs::write(&apart, DROPPED).unwrap();
    fs::write(&main, format!("{MAIN}{}", DROPPED.replace("dropped", "dropped_too"))).unwrap();
    for version in ["-gdwarf-4", "-gdwarf-5"] {
        let mut compiler = Command::new("cc");
        compiler.args([version, "-fPIE", "-pie", "-ffunction-sections", "-Wl,--gc-sections", "-o"]);
        assert!(compiler.args([&elf, &apart, &main]).status().unwrap().success());
        let stack = String::from_utf8(Command::new(&elf).output().unwrap().stdout).unwrap();
        assert_has(
            &cargo_pools(&["symbolize", elf.to_str().unwrap()], &stack).out,
            "kept.c:4 (main)",
        );
    }
}
