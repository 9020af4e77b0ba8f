//! Sanitizers, Miri and fuzzers. The first and the last need unstable flags, which `RUSTC_BOOTSTRAP`
//! allows.

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use crate::board;

pub(crate) fn sanitize(shell: &Shell) -> Result<()> {
    let host = board::host(shell)?;
    let _unstable = shell.push_env("RUSTC_BOOTSTRAP", "1");
    // Tests leak memory to make it `'static`.
    let _leaks = shell.push_env("ASAN_OPTIONS", "detect_leaks=0");
    let _builds = shell.push_env("CARGO_TARGET_DIR", "target/sanitize");
    let _lines_in_reports = shell.push_env("CARGO_PROFILE_DEV_DEBUG", "line-tables-only");
    for (sanitizer, build_std, report) in [
        ("address", None, "AddressSanitizer: heap-buffer-overflow"),
        ("thread", Some("-Zbuild-std"), "ThreadSanitizer: data race"),
    ] {
        let test = || {
            cmd!(shell, "cargo test -q -p pool-threads {build_std...} --target {host} --tests --")
                .env("RUSTFLAGS", format!("-Zsanitizer={sanitizer}"))
        };
        test().run()?;
        let canaries =
            test().args(["--ignored", "--test-threads=1"]).ignore_status().read_stderr()?;
        ensure!(canaries.contains(report), "no `{report}` for a planted bug:\n{canaries}");
    }
    Ok(())
}

/// Needs a nightly toolchain with `miri` and `rust-src`.
pub(crate) fn miri(shell: &Shell) -> Result<()> {
    // On 32 bits a plain link is an address, so only the 64-bit run can be strict.
    for (target, provenance) in
        [("x86_64-unknown-linux-gnu", "strict"), ("armv7-unknown-linux-gnueabihf", "permissive")]
    {
        let test = || {
            cmd!(shell, "rustup run nightly cargo miri test -p pool-threads --target {target} --")
                .env("MIRIFLAGS", format!("-Zmiri-ignore-leaks -Zmiri-{provenance}-provenance"))
        };
        test().run()?;
        let canary = test().args(["--ignored", "a_read_past"]).ignore_status().read_stderr()?;
        ensure!(canary.contains("Undefined Behavior"), "no report for a planted bug:\n{canary}");
    }
    Ok(())
}

pub(crate) fn fuzz(shell: &Shell) -> Result<()> {
    let [elf, core] = crate::inspect::samples(shell)?;
    let _samples = [shell.push_env("SAMPLE_ELF", elf), shell.push_env("SAMPLE_CORE", core)];
    // The macro has no unsafe code, so a sanitizer would only slow it down.
    for (target, sanitizer, options) in [
        ("attribute", "none", ["-max_len=300", "-dict=tests/fuzz/attribute/words.dict"]),
        ("dump", "address", ["-max_len=160", "-dict=tests/fuzz/dump/words.dict"]),
        ("heap", "address", ["-max_len=801", "-detect_leaks=0"]),
        ("log", "none", ["-max_len=1500", "-dict=tests/fuzz/log/words.dict"]),
    ] {
        let limits = ["-max_total_time=600", "-len_control=0", "-print_final_stats=1"];
        cmd!(shell, "cargo fuzz run --fuzz-dir tests/fuzz -s {sanitizer} {target} -- {limits...} {options...}")
            .env("RUSTC_BOOTSTRAP", "1")
            .run()?;
    }
    Ok(())
}
