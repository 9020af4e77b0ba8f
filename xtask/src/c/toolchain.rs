//! Builds C programs for the Cortex-M4 board as a C user would, and runs them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xshell::{Cmd, Shell, cmd};

use crate::board::{self, M4};

pub(crate) const EXAMPLE: &str = "examples/freertos";
pub(crate) const EXAMPLE_LOCK: &str = "examples/freertos/src/lock.c";
pub(crate) const POOL_LIBC: &str = "pool-runtime/c/pool_libc.c";
pub(crate) const POOL_FREERTOS: &str = "pool-runtime/c/pool_freertos.c";
/// All the static libraries are built here, so that the macro is compiled once.
pub(crate) const RUST_BUILDS: &str = "firmware/target";
const POOLS: &str = "firmware/tests/c/pools/Cargo.toml";

const WARNINGS: [&str; 3] = ["-Wall", "-Wextra", "-Werror"];
const CORE: [&str; 4] = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Libc {
    Newlib,
    Nano,
    Picolibc,
}

impl Libc {
    pub(crate) const ALL: [Self; 3] = [Self::Newlib, Self::Nano, Self::Picolibc];

    pub(crate) fn specs(self) -> Option<&'static str> {
        match self {
            Self::Newlib => None,
            Self::Nano => Some("--specs=nano.specs"),
            Self::Picolibc => Some("--specs=picolibc.specs"),
        }
    }

    /// picolibc brings its own start-up code and linker script, which set up its `errno`.
    fn board(self) -> Vec<String> {
        match self {
            Self::Picolibc => [
                "--oslib=semihost",
                "--crt0=semihost",
                "-Wl,--defsym=__flash=0,--defsym=__flash_size=4M",
                "-Wl,--defsym=__ram=0x20000000,--defsym=__ram_size=4M",
                "-Tpicolibc.ld",
            ]
            .map(String::from)
            .to_vec(),
            _ => vec![
                "--specs=rdimon.specs".to_owned(),
                format!("-T{EXAMPLE}/board/mps2.ld"),
                format!("{EXAMPLE}/board/startup.c"),
            ],
        }
    }
}

/// Builds `firmware/tests/c/pools` with these features, and returns the archive.
pub(crate) fn rust_library(shell: &Shell, features: &str) -> Result<String> {
    cmd!(shell, "cargo build -q --release --manifest-path {POOLS} --target {M4} --target-dir {RUST_BUILDS} --features {features}").quiet().run()?;
    let archive = format!("target/c/libpools-{}.a", features.replace(',', "-"));
    shell.create_dir("target/c")?;
    shell.copy_file(format!("{RUST_BUILDS}/{M4}/release/libtest_pools.a"), &archive)?;
    Ok(archive)
}

/// The source of FreeRTOS, which cargo fetches.
pub(crate) struct Kernel(pub(crate) PathBuf);

impl Kernel {
    pub(crate) fn fetch(shell: &Shell) -> Result<Self> {
        let metadata =
            cmd!(shell, "cargo metadata -q --format-version 1 --manifest-path {POOLS}").read()?;
        let manifests =
            metadata.split("\"manifest_path\":\"").filter_map(|it| it.split('"').next());
        let kernel = manifests
            .skip(1)
            .map(|manifest| Path::new(manifest).with_file_name("FreeRTOS-Kernel"))
            .find(|folder| folder.join("tasks.c").exists());
        Ok(Self(kernel.context("no package has FreeRTOS's source")?))
    }

    pub(crate) fn file(&self, name: &str) -> String {
        self.0.join(name).display().to_string()
    }

    /// The flags for code that uses the kernel, with the `FreeRTOSConfig.h` in `config`.
    pub(crate) fn includes(&self, config: &str) -> Vec<String> {
        let folders = [config.to_owned(), self.file("include"), self.file("portable/GCC/ARM_CM4F")];
        folders.map(|folder| format!("-I{folder}")).to_vec()
    }

    /// Compiles all of it but a heap. Returns the object, and the flags for code that uses it.
    pub(crate) fn build(&self, shell: &Shell, config: &str) -> Result<Vec<String>> {
        let object = format!("target/c/kernel-{}.o", config.replace('/', "-"));
        let sources = ["list.c", "queue.c", "tasks.c", "timers.c", "portable/GCC/ARM_CM4F/port.c"];
        shell.create_dir("target/c")?;
        compiler(shell, "gcc", Libc::Nano)
            .args(self.includes(config))
            .args(sources.map(|name| self.file(name)))
            .args(["-r", "-nostdlib", "-o", &object])
            .run()?;
        Ok([self.includes(config), vec![object]].concat())
    }
}

/// `driver` is `gcc` or `g++`.
pub(crate) fn compiler<'a>(shell: &'a Shell, driver: &str, libc: Libc) -> Cmd<'a> {
    cmd!(
        shell,
        "arm-none-eabi-{driver} -Os -ffunction-sections -fdata-sections -Ipool-runtime/include"
    )
    .args(CORE)
    .args(WARNINGS)
    .args(libc.specs())
    .quiet()
}

/// A linked program.
pub(crate) struct Program {
    pub(crate) elf: PathBuf,
}

impl Program {
    /// Builds `inputs`, which are sources and flags, for the board, with the Rust `library` if any.
    pub(crate) fn link(
        shell: &Shell,
        name: &str,
        libc: Libc,
        inputs: &[&str],
        library: Option<&str>,
    ) -> Result<Self> {
        let board = libc.board();
        let all = Vec::from_iter(board.iter().map(String::as_str).chain(inputs.iter().copied()));
        Self::link_alone(shell, name, libc, &all, library)
    }

    /// As `link`, with nothing of the board's.
    pub(crate) fn link_alone(
        shell: &Shell,
        name: &str,
        libc: Libc,
        inputs: &[&str],
        library: Option<&str>,
    ) -> Result<Self> {
        let elf = shell.create_dir("target/c")?.join(format!("{name}.elf"));
        let has_cpp = inputs.iter().any(|input| input.ends_with(".cpp"));
        // In the example's order.
        let libraries = library.map(|archive| {
            ["-Wl,--start-group", "-lm", "-lc", "-lgcc", archive, "-Wl,--end-group"]
        });
        compiler(shell, "gcc", libc)
            .args(inputs)
            .args(has_cpp.then_some("-lstdc++"))
            .args(libraries.into_iter().flatten())
            .arg(format!(
                "-Wl,--gc-sections,-z,noexecstack,-Map={}",
                elf.with_extension("map").display()
            ))
            .arg("-o")
            .arg(&elf)
            .run()?;
        Ok(Self { elf })
    }

    pub(crate) fn map(&self, shell: &Shell) -> Result<String> {
        Ok(shell.read_file(self.elf.with_extension("map"))?)
    }

    /// Runs it in QEMU, where every run repeats exactly. Returns what it printed.
    pub(crate) fn run(&self, shell: &Shell) -> Result<String> {
        let (runner, elf) = (board::runner(shell, M4)?, &self.elf);
        let runner = runner.split(' ');
        eprintln!("running {}", elf.display());
        let output = cmd!(shell, "timeout 120 {runner...} {elf}").ignore_status().output()?;
        let [printed, errors] =
            [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        ensure!(output.status.success(), "{}: {}\n{printed}{errors}", elf.display(), output.status);
        let own_errors =
            errors.split_inclusive('\n').filter(|line| !line.starts_with("qemu-system"));
        Ok(printed.into_owned() + &String::from_iter(own_errors))
    }
}
