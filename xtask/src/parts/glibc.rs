//! glibc's own tests of `malloc`, unchanged, with the exported functions preloaded.
//!
//! They come from Debian's package into `target`. `docs/reference/c-functions.md` says why the others are left out.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::{Run, builds, cargo};

#[rustfmt::skip]
const TESTS: &[&str] = &[
    "mallocbug", "tst-calloc", "tst-interpose-nothread", "tst-interpose-thread", "tst-malloc",
    "tst-malloc-check", "tst-malloc-fork-deadlock", "tst-malloc-thread-exit", "tst-malloc-thread-fail",
    "tst-malloc-too-large", "tst-mallocalign1", "tst-mallocfork", "tst-mallocfork2", "tst-mallocfork3", "tst-memalign",
    "tst-obstack", "tst-posix_memalign", "tst-pvalloc", "tst-pvalloc-fortify", "tst-realloc",
    "tst-reallocarray", "tst-tcfree3", "tst-valloc",
];

/// What those need of glibc's harness, in its folder `support`.
#[rustfmt::skip]
const HARNESS: &[&str] = &[
    "check", "ignore_stderr", "oom_error", "set_fortify_handler", "support_paths",
    "support_record_failure", "support_shared_allocate", "support_test_compare_failure",
    "support_test_main", "support_test_verify_impl", "temp_file", "write_message", "xasprintf",
    "xcalloc", "xchdir", "xfopen", "xfork", "xmalloc", "xmkdir", "xmmap", "xmunmap",
    "xpthread_barrier_destroy", "xpthread_barrier_init", "xpthread_barrier_wait",
    "xpthread_barrierattr_destroy", "xpthread_barrierattr_init", "xpthread_barrierattr_setpshared",
    "xpthread_check_return", "xpthread_create", "xpthread_join", "xpthread_kill", "xrealloc",
    "xsigaction", "xsignal", "xstrdup", "xsysconf", "xwaitpid",
];

/// The rest of their folders would hide the system's headers.
const HEADERS: [&str; 5] = [
    "include/array_length.h",
    "include/intprops.h",
    "include/libc-diag.h",
    "sysdeps/generic/malloc-alignment.h",
    "sysdeps/generic/malloc-size.h",
];

/// Without `-fno-builtin`, the compiler answers for the functions itself.
const FLAGS: [&str; 8] = [
    "-O2",
    "-w",
    "-fno-builtin",
    "-D_GNU_SOURCE",
    "-includelimits.h",
    "-Iheaders",
    "-I.",
    "-Isupport",
];

/// What `tests/parts/malloc` prints as each process ends.
const REPORT: &str = "set: ";
const SOUND: &str = "0 faults, check Ok(())";

/// Returns the source's folder, and the package's version.
fn fetch(shell: &Shell) -> Result<(PathBuf, String)> {
    let _in_folder = shell.push_dir(shell.create_dir("target/glibc")?);
    let only_file = |folder: &str, extension: &str| -> Result<PathBuf> {
        let mut files = shell.read_dir(folder)?.into_iter();
        files
            .find(|it| it.extension().is_some_and(|it| it == extension))
            .context("a file is missing")
    };
    // It is written last, so a fetch that was cut short starts again.
    if !shell.path_exists("version") {
        shell.read_dir(".")?.iter().try_for_each(|stale| shell.remove_path(stale))?;
        let download = Run::of(cmd!(shell, "apt-get download -q glibc-source"))?;
        download.ended_with(0).context("no `glibc-source`: has `apt-get update` run?")?;
        let package = only_file(".", "deb")?;
        cmd!(shell, "dpkg-deb --extract {package} package").quiet().run()?;
        let archive = only_file("package/usr/src/glibc", "xz")?;
        let headers = shell.create_dir("source/headers")?;
        let wanted = ["malloc", "support", "test-skeleton.c"].iter().chain(&HEADERS);
        cmd!(shell, "tar -xf {archive} -C source --strip-components=1 --wildcards")
            .arg("--no-wildcards-match-slash")
            .args(wanted.map(|path| format!("*/{path}")))
            .quiet()
            .run()?;
        HEADERS.iter().try_for_each(|path| shell.copy_file(format!("source/{path}"), &headers))?;
        shell.write_file("version", cmd!(shell, "dpkg-deb --field {package} Version").read()?)?;
    }
    Ok((shell.current_dir().join("source"), shell.read_file("version")?))
}

fn compile(shell: &Shell, source: &Path) -> Result<()> {
    let _in_source = shell.push_dir(source);
    // Only a debugger's script uses where glibc was built and installed.
    let paths = shell.read_file("support/support_paths.c")?;
    let paths = paths.lines().filter_map(|line| line.strip_prefix("#ifdef "));
    cmd!(shell, "gcc {FLAGS...} -DTIMEOUTFACTOR=2 -r -o harness.o")
        .args(paths.map(|name| format!("-D{name}=\"\"")))
        .args(HARNESS.iter().map(|name| format!("support/{name}.c")))
        .quiet()
        .run()?;
    for test in TESTS {
        cmd!(shell, "gcc {FLAGS...} -pthread malloc/{test}.c harness.o -o {test}").quiet().run()?;
    }
    Ok(())
}

/// A library that fails to load is skipped with only a warning, so its report must be there.
fn judge(run: Run) -> Result<()> {
    let printed = run.ended_with(0)?;
    let reports: Vec<_> = printed.lines().filter_map(|it| Some(it.split_once(REPORT)?.1)).collect();
    ensure!(!reports.is_empty(), "it has not run on the set:\n{printed}");
    ensure!(reports.iter().all(|it| *it == SOUND), "the set is not sound:\n{printed}");
    Ok(())
}

pub(super) fn run_all(shell: &Shell) -> Result<String> {
    let (source, version) = fetch(shell)?;
    compile(shell, &source)?;
    let library = builds(shell).join("host/libmalloc.so");
    let mut failures = Vec::new();
    for (features, name) in [("ecc", "with ECC"), ("", "without ECC")] {
        cargo(shell, "tests/parts", "build")
            .args(["-p", "malloc", "--profile", "host", "--features", features])
            .run()?;
        for test in TESTS {
            // The harness has a shorter limit of its own, and then ends the test's children too.
            let command = cmd!(shell, "timeout 300 env LD_PRELOAD={library} {source}/{test}");
            failures
                .extend(judge(Run::of(command)?).err().map(|it| format!("{test}, {name}: {it}")));
        }
    }
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(format!("{} of glibc-source {version} pass, with ECC and without", TESTS.len()))
}

#[test]
fn a_test_passes_only_on_a_sound_set() {
    let passes =
        |code, printed: &str| judge(Run { code: Some(code), printed: printed.into() }).is_ok();
    let sound = format!("{REPORT}{SOUND}\n");
    assert!(passes(0, &sound));
    assert!(!passes(1, &sound) && !passes(0, "PASS\n"));
    assert!(!passes(0, &format!("{REPORT}1 faults, check Ok(())\n{sound}")));
}

#[test]
fn the_page_names_each_test() {
    let page = include_str!("../../../docs/reference/c-functions.md");
    TESTS.iter().for_each(|test| assert!(page.contains(&format!("`{test}`")), "{test}"));
}
