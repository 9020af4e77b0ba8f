//! The command line.

use std::{ffi::OsString, path::PathBuf};

use cargo_pools::{
    log::Settings,
    plan::{Goal, Margin},
    set::{Declaration, MAX_CLASSES, PointerWidth},
};
use clap::{Args, Parser, builder::TypedValueParser, value_parser};

/// Sizes a #[memory_pools] set from a recorded run, names the lines behind its blocks, and looks inside a device that has stopped.
///
/// To record, give the set `record = crate::log`, print each `Record` that the hook gets, and save the output:
/// `cargo run | tee run.log`. Files from glibc's `mtrace` are read too.
#[derive(Parser)]
#[command(name = "cargo-pools", bin_name = "cargo pools", version)]
pub(crate) enum Command {
    /// Compares three plans, and prints the best as an attribute to paste
    Plan {
        #[command(flatten)]
        common: Common,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Writes one HTML page about the runs and the plans
    Report {
        #[command(flatten)]
        common: Common,
        /// The page to write, or `-` for standard output
        #[arg(short, long, value_name = "FILE", default_value = "report.html")]
        output: PathBuf,
        /// The program that made the logs, to name the lines in their stacks
        #[arg(long, value_name = "ELF")]
        elf: Option<PathBuf>,
    },
    /// Replays the runs on a set, and fails if a request is refused
    Check {
        #[command(flatten)]
        input: Input,
        /// The attribute, or what stands between its parentheses [default: as recorded]
        #[arg(long, value_name = "TEXT", value_parser = attribute)]
        attribute: Option<Declaration>,
        /// Room that each count and the heap must have on top of what they need
        #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = margin, allow_negative_numbers = true)]
        headroom: Margin,
        /// Fail if a block is live at the end of a run
        #[arg(long)]
        no_leaks: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Copies a program's output, and replaces each stack in it with a file and a line
    Symbolize {
        /// The program, with its debug information
        elf: PathBuf,
        /// Its saved output, or `-` for standard input
        #[arg(default_value = "-")]
        log: PathBuf,
        /// List every frame under the line
        #[arg(long)]
        full: bool,
    },
    /// Shows the status, the damage, the live blocks and the leaks of a device that has stopped
    Inspect(Inspect),
}

#[derive(Args)]
pub(crate) struct Inspect {
    /// The firmware, as it was linked
    pub(crate) elf: PathBuf,
    /// An ELF core, Intel HEX, a dump of probe-rs, or raw memory as `FILE@ADDRESS`
    #[arg(value_name = "DUMP", required_unless_present = "gdb", conflicts_with = "gdb")]
    pub(crate) dumps: Vec<PathBuf>,
    /// Read a live device through this GDB server
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) gdb: Option<String>,
    /// Let the device run afterwards, for a server that halts it without saying so
    #[arg(long, requires = "gdb")]
    pub(crate) resume: bool,
    /// Also write a page with a map of each class and region
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Args)]
pub(crate) struct Input {
    /// Saved output with records in it, or `-` for standard input
    #[arg(required = true, value_name = "LOG")]
    pub(crate) logs: Vec<PathBuf>,
    /// Go on even though lines were lost
    #[arg(long)]
    allow_lost: bool,
    /// Read only this set's lines: the four digits after `~mp2`
    #[arg(long, value_name = "ID", value_parser = set_id)]
    set: Option<u16>,
    /// For `mtrace` files, what `malloc` aligns to: 8 on Arm
    #[arg(long, value_name = "BYTES", default_value = "16", value_parser = malloc_aligns())]
    malloc_align: u32,
}

#[derive(Args)]
pub(crate) struct Common {
    #[command(flatten)]
    pub(crate) input: Input,
    /// Choose classes alone, which cannot fragment
    #[arg(long)]
    no_heap: bool,
    /// The most classes in a plan
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = value_parser!(u8).range(1..=MAX_CLASSES as i64))]
    classes: u8,
    /// Room to add to each count and to the heap
    #[arg(long, value_name = "PERCENT", default_value = "20", value_parser = margin, allow_negative_numbers = true)]
    margin: Margin,
    /// Plan for `ecc = false`
    #[arg(long)]
    no_ecc: bool,
    /// Give RAM for this target [default: as recorded]
    #[arg(long, value_name = "BITS")]
    pointer_width: Option<PointerWidth>,
}

fn margin(text: &str) -> Result<Margin, &'static str> {
    let percent = text.trim_end_matches('%').parse().ok().filter(|&percent| percent <= 1_000);
    percent.map(Margin).ok_or("write a whole percentage from 0 to 1000, such as `20`")
}

fn attribute(text: &str) -> Result<Declaration, String> {
    text.parse().map_err(|error| format!("{error:#}"))
}

fn set_id(text: &str) -> Result<u16, &'static str> {
    u16::from_str_radix(text, 16).map_err(|_| "write the four hexadecimal digits after `~mp2`")
}

fn malloc_aligns() -> impl TypedValueParser<Value = u32> {
    clap::builder::PossibleValuesParser::new(["4", "8", "16"]).try_map(|text| text.parse())
}

impl Command {
    /// Cargo passes `pools` first, and someone who runs the program itself may not.
    pub(crate) fn from_environment() -> Self {
        let mut words: Vec<OsString> = std::env::args_os().collect();
        if words.get(1).is_some_and(|word| word == "pools") {
            words.remove(1);
        }
        Self::parse_from(words)
    }
}

impl Input {
    pub(crate) fn settings(&self) -> Settings {
        let Self { allow_lost, set, malloc_align, .. } = *self;
        Settings { allow_lost, set, malloc_align, ..Settings::default() }
    }
}

impl Common {
    pub(crate) fn goal(&self) -> Goal {
        Goal {
            no_heap: self.no_heap,
            max_classes: self.classes.into(),
            margin: self.margin,
            no_ecc: self.no_ecc,
            pointer_width: self.pointer_width,
        }
    }
}
