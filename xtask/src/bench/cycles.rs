//! Modelled Cortex-M4 cycles, from QEMU's log of the blocks of instructions that a program runs.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader},
    ops::Range,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::builds::{LEVELS, Setting};
use crate::{board, figures::Figures};

/// The pipeline is filled again.
const TAKEN_BRANCH_CYCLES: u64 = 2;

struct Instruction {
    mnemonic: String,
    /// How many registers it has in braces.
    listed_registers: u64,
    next_address: u32,
}

impl Instruction {
    fn is_any_of(&self, stems: &[&str]) -> bool {
        stems.iter().any(|stem| self.mnemonic.starts_with(stem))
    }

    fn is_single_load(&self) -> bool {
        self.is_any_of(&["ldr"]) && !self.is_any_of(&["ldrd"])
    }

    /// By the timings of Arm's reference manual for the core, with no wait states.
    fn cycles(&self, follows_load: bool) -> u64 {
        match () {
            _ if self.listed_registers > 0 => 1 + self.listed_registers,
            _ if self.is_single_load() => 2 - u64::from(follows_load),
            _ if self.is_any_of(&["ldrd", "strd"]) => 3,
            _ if self.is_any_of(&["mla", "mls", "tbb", "tbh"]) => 2,
            _ if self.is_any_of(&["udiv", "sdiv"]) => 7,
            _ => 1,
        }
    }
}

/// What `objdump -d` says of a program.
#[derive(Default)]
struct Listing {
    instructions: HashMap<u32, Instruction>,
    functions: HashMap<String, Range<u32>>,
}

impl Listing {
    fn parse(text: &str) -> Self {
        let (mut listing, mut function) = (Self::default(), "");
        let hexadecimal = |text: &str| u32::from_str_radix(text.trim(), 16).ok();
        for line in text.lines() {
            if let Some((_, name)) = line.strip_suffix(">:").and_then(|it| it.split_once(" <")) {
                function = name;
            } else if let Some((address, rest)) = line.split_once(":\t")
                && let Some(address) = hexadecimal(address)
                && let [bytes, mnemonic, ref operands @ ..] = Vec::from_iter(rest.split('\t'))[..]
            {
                let digits = bytes.bytes().filter(u8::is_ascii_hexdigit).count() as u32;
                let list = operands.first().and_then(|it| it.split_once('{'));
                let instruction = Instruction {
                    mnemonic: mnemonic.to_owned(),
                    listed_registers: list.map_or(0, |(_, list)| list.split(',').count() as u64),
                    next_address: address + digits / 2,
                };
                let extent = listing.functions.entry(function.to_owned()).or_insert(address..0);
                extent.end = instruction.next_address;
                listing.instructions.insert(address, instruction);
            }
        }
        listing
    }

    fn function(&self, name: &str) -> Result<Range<u32>> {
        self.functions.get(name).cloned().with_context(|| format!("no function `{name}`"))
    }

    /// The cycles of instructions that run in a row, and the address behind them.
    fn run_of(&self, addresses: &[u32]) -> Result<(u64, u32)> {
        let (mut cycles, mut follows_load, mut end) = (0, false, 0);
        for address in addresses {
            let instruction = self.instructions.get(address).context("an unlisted instruction")?;
            cycles += instruction.cycles(follows_load);
            (follows_load, end) = (instruction.is_single_load(), instruction.next_address);
        }
        Ok((cycles, end))
    }

    /// The mean cycles of a call in each row. The log lists a block's instructions before its first run.
    fn mean_of_each_row(&self, log: impl BufRead) -> Result<Vec<f64>> {
        let (caller, end_of_row) = (self.function("measured_call")?, self.function("end_of_row")?);
        let (mut blocks, mut listed, mut means) = (HashMap::new(), Vec::new(), Vec::new());
        let (mut calls, mut cycles, mut is_in_call, mut expected) = (0u64, 0, false, 0);
        for line in log.lines() {
            let line = line?;
            if let Some(address) = line.strip_prefix("0x").and_then(|it| it.get(..8)) {
                listed.push(u32::from_str_radix(address, 16)?);
            } else if line.starts_with("Trace") {
                let start = u32::from_str_radix(line.split('/').nth(1).context("no address")?, 16)?;
                if !listed.is_empty() {
                    blocks.insert(start, self.run_of(&std::mem::take(&mut listed))?);
                }
                let &(own_cycles, end) = blocks.get(&start).context("an unlisted block")?;
                if is_in_call && start != expected {
                    cycles += TAKEN_BRANCH_CYCLES;
                }
                if caller.contains(&start) {
                    is_in_call =
                        self.instructions.get(&(end - 2)).is_some_and(|it| it.mnemonic == "blx");
                    calls += u64::from(is_in_call);
                } else if is_in_call {
                    cycles += own_cycles;
                } else if start == end_of_row.start {
                    means.push(cycles as f64 / calls as f64);
                    (calls, cycles) = (0, 0);
                }
                expected = end;
            }
        }
        Ok(means)
    }
}

pub(super) fn measure(shell: &Shell, figures: &mut Figures) -> Result<()> {
    // Counting instructions would cut blocks short wherever a timer is due.
    let runner = board::runner(shell, board::M4)?.replace("-icount shift=10,sleep=off", "");
    let _in_firmware = shell.push_dir("firmware");
    for Setting { name, target, profile } in LEVELS {
        eprintln!("following cycles on {target} ({profile})");
        cmd!(shell, "cargo build -q -p bench --bin cycles --target {target} --profile {profile} --target-dir target").quiet().run()?;
        let elf = format!("target/{target}/{profile}/cycles");
        let listing = Listing::parse(&cmd!(shell, "arm-none-eabi-objdump -d {elf}").read()?);

        let runner = runner.split_whitespace();
        let mut qemu =
            Command::from(cmd!(shell, "timeout 600 {runner...} {elf} -d in_asm,exec,nochain"))
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()?;
        let means = listing.mean_of_each_row(BufReader::new(qemu.stderr.take().context("no log")?));
        let keys = io::read_to_string(qemu.stdout.take().context("no output")?)?;
        ensure!(qemu.wait()?.success(), "cycles on {target} failed:\n{keys}");
        let means = means?;
        ensure!(keys.lines().count() == means.len(), "{} rows for:\n{keys}", means.len());
        for (key, mean) in keys.lines().zip(means) {
            figures.insert(format!("{name}/{key}"), mean)?;
        }
    }
    Ok(())
}

#[test]
fn a_call_costs_its_instructions_and_its_taken_branches() {
    let listing = Listing::parse(
        "00000010 <measured_call>:\n  10:\t4788      \tblx\tr1\n  12:\tbd80      \tpop\t{r7, pc}\n\
         00000020 <end_of_row>:\n  20:\t4770      \tbx\tlr\n\
         00000030 <subject>:\n  30:\t6800      \tldr\tr0, [r0]\n  32:\tf8d0 1004 \tldr.w\tr1, [r0, #4]\n\
           36:\tb100      \tcbz\tr0, 3a\n  38:\tbd30      \tpop\t{r4, r5, pc}\n",
    );
    let runs = |start: u32| format!("Trace 0: 0x7f00 [00000000/{start:08x}/00000110/ff000200]\n");
    let blocks: [&[u32]; 5] = [&[0x10], &[0x30, 0x32, 0x36], &[0x38], &[0x12], &[0x20]];
    let log = blocks.map(|block| {
        String::from_iter(block.iter().map(|address| format!("0x{address:08x}:\n")))
            + &runs(block[0])
    });
    // Two branches are taken, the loads take 2 and 1, `cbz` 1, and `pop` 4.
    assert_eq!(listing.mean_of_each_row(log.concat().as_bytes()).unwrap(), [12.0]);
    assert!(listing.mean_of_each_row(runs(0x30).as_bytes()).is_err());
}
