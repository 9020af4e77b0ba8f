//! The systems that CI cannot run: each is taken for what it is, and the odd ones build.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

/// A Unix that is in neither list is new, and someone must look at how it schedules.
const PCS: &str = "aix android cygwin dragonfly emscripten freebsd fuchsia haiku hurd illumos ios linux \
    macos managarm netbsd openbsd redox solaris tvos visionos wasi watchos windows";
const UNIX_FIRMWARE: &str = "espidf horizon l4re lynxos178 nto nuttx qurt rtems vita vxworks";

/// It needs no `core`, so it expands for targets that are not installed.
const PROBE: &str = "pc_or_firmware! { { struct IsPc; } else { struct IsFirmware; } }";

pub(crate) fn check(shell: &Shell) -> Result<()> {
    let _unstable = shell.push_env("RUSTC_BOOTSTRAP", "1");
    // It runs hundreds of times, and rustup's proxy is slow to start.
    let rustc = cmd!(shell, "rustc --print sysroot").read()? + "/bin/rustc";
    let mut systems = BTreeMap::new();
    for target in cmd!(shell, "rustc --print target-list").read()?.lines() {
        let cfg = cmd!(shell, "{rustc} --print cfg --target {target}").ignore_stderr().read()?;
        let os = cfg.lines().find_map(|line| line.strip_prefix("target_os=")).context("no OS")?;
        let is_unix = cfg.lines().any(|line| line == "unix");
        systems.insert((os.trim_matches('"').to_owned(), is_unix), target.to_owned());
    }

    let source = shell.read_file("pool-runtime/src/platform/system.rs")?;
    for ((os, is_unix), target) in systems {
        let is_in = |list: &str| list.split(' ').any(|name| name == os);
        ensure!(!is_unix || is_in(PCS) || is_in(UNIX_FIRMWARE), "is {os} a PC or an RTOS?");
        let expanded =
            cmd!(shell, "{rustc} - --edition=2024 --target {target} -Zunpretty=expanded")
                .stdin(format!("#![feature(no_core)]\n#![no_core]\n{source}{PROBE}"))
                .read()?;
        let expected = if is_in(PCS) { "struct IsPc;" } else { "struct IsFirmware;" };
        ensure!(expanded.contains(expected), "{os} lacks `{expected}`");
    }

    // WASI's error numbers are its own.
    let _builds = shell.push_env("CARGO_TARGET_DIR", "target/systems");
    cmd!(shell, "cargo check -q -p pool-runtime -Zbuild-std=core --target wasm32-wasip1").run()?;
    Ok(())
}
