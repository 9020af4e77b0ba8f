//! The flash and RAM that each allocator adds to an empty program.

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::{board::M4, figures::Figures};

/// Each program in `firmware/sizes`, its row's name, and the bytes of its blocks or arena.
const PROGRAMS: [(&str, &str, u32); 10] = [
    ("plain", "example set, no ECC", 4608),
    ("ecc", "example set, ECC", 4608),
    ("ecc_eleven_types", "the same with ten more boxed types", 4608),
    ("ecc_status", "the same with `pool_status!()`, not formatted", 4608),
    ("ecc_large_pool", "the same with 64 KiB in one class", 68_096),
    ("heap_plain", "TLSF heap, no ECC", 4608),
    ("heap_ecc", "TLSF heap, ECC", 4608),
    ("heapless", "heapless", 4608),
    ("atomic_pool", "atomic-pool", 4608),
    ("rlsf", "rlsf", 4608),
];

#[derive(Clone, Copy, Debug, PartialEq)]
struct Weight {
    flash_bytes: u32,
    ram_bytes: u32,
}

fn elf(program: &str) -> String {
    format!("target/{M4}/small/{program}")
}

fn weigh(shell: &Shell, program: &str) -> Result<Weight> {
    let listing = cmd!(shell, "arm-none-eabi-size").arg(elf(program)).read()?;
    let numbers: Vec<u32> =
        listing.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let [text, data, bss] = *numbers.first_chunk().context("no sizes")?;
    Ok(Weight { flash_bytes: text + data, ram_bytes: data + bss })
}

fn weigh_all(shell: &Shell, features: &str) -> Result<Vec<Weight>> {
    cmd!(shell, "cargo build -q -p sizes --target {M4} --profile small --target-dir target --features {features}").run()?;
    PROGRAMS.iter().map(|(program, ..)| weigh(shell, program)).collect()
}

pub(super) fn measure(shell: &Shell) -> Result<Figures> {
    let _in_firmware = shell.push_dir("firmware");
    let (with_features, weights) = (weigh_all(shell, "unused-features")?, weigh_all(shell, "")?);
    ensure!(with_features == weights, "unused features cost bytes: {with_features:?} {weights:?}");

    let (baseline, mut figures) = (weigh(shell, "baseline")?, Figures::default());
    for ((program, name, block_bytes), weight) in PROGRAMS.into_iter().zip(weights) {
        let symbols = cmd!(shell, "arm-none-eabi-nm --demangle").arg(elf(program)).read()?;
        let is_ours = !["heapless", "atomic_pool", "rlsf"].contains(&program);
        ensure!(!is_ours || !symbols.contains("fmt"), "{program} links formatting code");
        figures.add(&format!(
            "size/{name}/flash\t{}\nsize/{name}/ram\t{}",
            weight.flash_bytes - baseline.flash_bytes,
            weight.ram_bytes - baseline.ram_bytes - block_bytes,
        ))?;
    }
    Ok(figures)
}
