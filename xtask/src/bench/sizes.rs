//! The flash and RAM that each allocator adds to a program.

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::builds::M4_AT_S;
use crate::{board::M4, figures::Figures};

/// Each program in `firmware/benchmarks/sizes`, its row's name, and the bytes of its blocks or arena.
const PROGRAMS: [(&str, &str, u32); 14] = [
    ("plain", "example set, no ECC", 4608),
    ("ecc", "example set, ECC", 4608),
    ("ecc_eleven_types", "the same with ten more boxed types", 4608),
    ("ecc_status", "the same with `pool_status!()`, not formatted", 4608),
    ("ecc_large_pool", "the same with 64 KiB in one class", 68_096),
    ("ecc_twice", "two example sets, ECC", 2 * 4608),
    ("heap_plain", "TLSF heap, no ECC", 4608),
    ("heap_plain_twice", "two such sets, no ECC", 2 * 4608),
    ("heap_ecc", "TLSF heap, ECC", 4608),
    ("heap_ecc_twice", "two such sets, ECC", 2 * 4608),
    ("heap_debug", "one such set with `debug`", 4608),
    ("heapless", "heapless", 4608),
    ("atomic_pool", "atomic-pool", 4608),
    ("rlsf", "rlsf", 4608),
];

/// Each program in `firmware/benchmarks/global-sizes`, and its row's name.
const GLOBAL_ALLOCATORS: [(&str, &str); 4] = [
    ("global_plain", "tlsf, no ECC"),
    ("global_ecc", "tlsf, ECC"),
    ("global_talc", "talc"),
    ("global_embedded_alloc", "embedded-alloc, TLSF"),
];

const PEERS: [&str; 5] =
    ["heapless", "atomic_pool", "rlsf", "global_talc", "global_embedded_alloc"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Weight {
    pub(super) flash_bytes: f64,
    ram_bytes: f64,
}

pub(super) fn weigh(shell: &Shell, elf: &str) -> Result<Weight> {
    let listing = cmd!(shell, "arm-none-eabi-size {elf}").read()?;
    let numbers: Vec<f64> =
        listing.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let [text, data, bss] = *numbers.first_chunk().context("no sizes")?;
    Ok(Weight { flash_bytes: text + data, ram_bytes: data + bss })
}

fn elf(program: &str) -> String {
    format!("target/{M4}/small/{program}")
}

fn programs() -> impl Iterator<Item = &'static str> {
    PROGRAMS.map(|it| it.0).into_iter().chain(GLOBAL_ALLOCATORS.map(|it| it.0))
}

fn build_and_weigh(shell: &Shell, features: &str) -> Result<Vec<Weight>> {
    for package in ["sizes", "global-sizes"] {
        cmd!(shell, "cargo build -q -p {package} --target {M4} --profile small --target-dir target --features {features}").run()?;
    }
    programs().map(|program| weigh(shell, &elf(program))).collect()
}

pub(super) fn measure(shell: &Shell, figures: &mut Figures) -> Result<()> {
    let _in_firmware = shell.push_dir("firmware");
    let has_assembly = || {
        let symbols = cmd!(shell, "arm-none-eabi-nm --demangle").arg(elf("global_plain")).read()?;
        anyhow::Ok(symbols.contains("tuned::plain_allocate"))
    };
    cmd!(shell, "cargo build -q -p global-sizes --bin global_plain --target {M4} --profile small --target-dir target --features pool-runtime/pure-rust").run()?;
    ensure!(!has_assembly()?, "`pure-rust` leaves the assembly in");
    let with_features = build_and_weigh(shell, "unused-features")?;
    let weights = build_and_weigh(shell, "")?;
    for (program, (with, without)) in programs().zip(with_features.iter().zip(&weights)) {
        ensure!(with == without, "unused features cost {program} bytes: {with:?}, not {without:?}");
    }
    ensure!(has_assembly()?, "a global heap with no option lacks the tuned calls");
    for program in programs().filter(|program| !PEERS.contains(program)) {
        let symbols = cmd!(shell, "arm-none-eabi-nm --demangle").arg(elf(program)).read()?;
        ensure!(!symbols.contains("fmt"), "{program} links formatting code");
        let flash = cmd!(shell, "arm-none-eabi-readelf --string-dump=.rodata").arg(elf(program));
        let has_path =
            String::from_utf8_lossy(&flash.quiet().output()?.stdout).contains("sizes/src/");
        ensure!(has_path == program.ends_with("debug"), "{program} holds a path: {has_path}");
    }

    let mut insert = |key: String, bytes| figures.insert(format!("{}/{key}", M4_AT_S.name), bytes);
    let empty = weigh(shell, &elf("baseline"))?;
    for (program, name, block_bytes) in PROGRAMS {
        let Weight { flash_bytes, ram_bytes } = weigh(shell, &elf(program))?;
        insert(format!("size/{name}/flash"), flash_bytes - empty.flash_bytes)?;
        insert(format!("size/{name}/ram"), ram_bytes - empty.ram_bytes - f64::from(block_bytes))?;
    }
    let never_frees = weigh(shell, &elf("global_never_frees"))?;
    for (program, name) in GLOBAL_ALLOCATORS {
        let flash_bytes = weigh(shell, &elf(program))?.flash_bytes;
        insert(format!("global/{name}/flash"), flash_bytes - never_frees.flash_bytes)?;
    }
    Ok(())
}
