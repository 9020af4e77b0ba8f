//! Pastes printed lines into a crate, and builds that for the PC and for a board.

use std::{env, fmt::Write, fs, process::Command};

use cargo_pools::{
    plan::{Goal, Kind as PlanKind},
    runtime::ram_bytes,
    set::PointerWidth,
};
use pool_test_support::trace::TRACES;

use crate::{record::*, support::*};

const BOARD: &str = "thumbv7em-none-eabihf";

const MANIFEST: &str = concat!(
    "[package]\nname = \"pasted\"\nedition = \"2024\"\n[workspace]\n",
    "[profile.dev]\ndebug = false\nincremental = false\n[dependencies]\n",
    "pool-runtime = { path = '",
    env!("CARGO_MANIFEST_DIR"),
    "/../pool-runtime' }\n",
    "pool-test-support = { path = '",
    env!("CARGO_MANIFEST_DIR"),
    "/../tests/support' }\n",
);

const REPLAY: &str = "
use pool_test_support::trace::{Call, SLOTS, TRACES};
macro_rules! replay { ($set:ident, $trace:literal) => {{
    use pasted::$set::Pools;
    let mut blocks = [std::ptr::NonNull::dangling(); SLOTS];
    let layout = |size| std::alloc::Layout::from_size_align(size, 8).unwrap();
    let served = TRACES[$trace].calls().all(|call| unsafe { match call {
        Call::Alloc { slot, size } => Pools::alloc_raw(layout(size)).map(|it| blocks[slot] = it).is_ok(),
        Call::Realloc { slot, size } => Pools::realloc_raw(blocks[slot], layout(size)).map(|it| blocks[slot] = it).is_ok(),
        Call::Free { slot } => Pools::free_raw(blocks[slot]).is_ok(),
    }});
    if !served { eprintln!(\"{} refused a request\", stringify!($set)) }
    served
}}}
";

#[test]
#[ignore = "builds a crate twice, and needs a cross target"]
fn each_printed_line_builds_takes_the_predicted_ram_and_serves_its_trace() {
    let with = |flags: &[Flags]| {
        let flags = flags.iter().fold(Flags::HEAP, |all, &flag| all.with(flag, true));
        DeclaredSet { flags, ..HEAP_ONLY }
    };
    let reserved = [class("rx", 96, 8, 2), class("dma", 512, 2, 2)];
    let recorded: [(DeclaredSet, &[DeclaredClass]); 8] = [
        (HEAP_ONLY, &[]),
        (with(&[]), &[]),
        (with(&[Flags::ECC, Flags::BEST_FIT, Flags::SPILL]), &[]),
        (DeclaredSet { align: 32, max_chunks: 2, ..with(&[Flags::ECC, Flags::WAIT]) }, &[]),
        (with(&[Flags::ECC, Flags::BURST, Flags::WIPE]), &reserved),
        (with(&[Flags::DEBUG, Flags::BEST_FIT, Flags::WIPE]), &[]),
        (with(&[Flags::ECC, Flags::DEBUG, Flags::FIRST_FIT, Flags::SPILL]), &reserved),
        (DeclaredSet { max_chunks: 1, ..with(&[Flags::WAIT]) }, &[]),
    ];
    let (mut sets, mut replays) = (String::from("#![no_std]\n"), String::new());
    for (variant, (set, classes)) in recorded.into_iter().enumerate() {
        // Each set adds to the build, so by default each variant gets only two of the traces.
        let is_picked = |at: &usize| at % 2 == variant % 2 || env::var_os("ALL_TRACES").is_some();
        for (at, trace) in TRACES.into_iter().enumerate().filter(|(at, _)| is_picked(at)) {
            let log = trace_log(trace).replace(&Log::new().text, &Log::of(set, classes).text);
            for (kind, plan) in
                plans(&log, Goal { pointer_width: Some(PointerWidth::Bits32), ..EXACT }).attempts
            {
                if kind == PlanKind::Heap && !classes.is_empty() {
                    continue;
                }
                let (plan, name) =
                    (plan.unwrap(), format!("trace_{at}_{variant}_{kind:?}").to_lowercase());
                let (on_board, on_pc) =
                    (plan.ram_bytes, ram_bytes(&plan.set, PointerWidth::Bits64));
                writeln!(sets, "{}\npub mod {name} {{}}", plan.set).unwrap();
                let predicted = format!("if usize::BITS == 32 {{ {on_board} }} else {{ {on_pc} }}");
                writeln!(sets, "const _: () = assert!({name}::RAM_BYTES == {predicted});").unwrap();
                write!(replays, "replay!({name}, {at}), ").unwrap();
            }
        }
    }
    let folder = scratch("pasted");
    fs::create_dir_all(folder.join("src")).unwrap();
    fs::write(folder.join("Cargo.toml"), MANIFEST).unwrap();
    fs::write(folder.join("src/lib.rs"), sets + "use pool_runtime::memory_pools;\n").unwrap();
    let main = format!("{REPLAY}fn main() {{ assert!(![{replays}].contains(&false)); }}");
    fs::write(folder.join("src/main.rs"), main).unwrap();
    for arguments in [&["check", "--quiet", "--lib", "--target", BOARD][..], &["run", "--quiet"]] {
        assert!(
            Command::new(env!("CARGO"))
                .args(arguments)
                .current_dir(&folder)
                .status()
                .unwrap()
                .success()
        );
    }
}
