//! `pool_freertos.c` and `pool_libc.c` beside the allocators that they replace.

use anyhow::Result;
use xshell::Shell;

use super::{TRACES, builds::M4_AT_S, sizes};
use crate::{
    c::{
        link_map,
        toolchain::{EXAMPLE_LOCK, Kernel, Libc, POOL_FREERTOS, POOL_LIBC, Program, rust_library},
    },
    figures::Figures,
    page::Table,
};

const SOURCES: &str = "firmware/benchmarks/bench/c";
const PEERS: [&str; 2] = ["`heap_4.c`", "newlib-nano"];
/// Ours in the place of each peer, and its flags.
const FILES: [(&str, &[&str]); 2] =
    [("`pool_freertos.c`", &[POOL_FREERTOS]), ("`pool_libc.c`", &[POOL_LIBC, "-DBEHIND_LIBC"])];
/// Each kind of set, and its features in `firmware/tests/c/pools`.
const SETS: [(&str, &str); 4] = [
    ("heap, no ECC", ""),
    ("heap, ECC", "ecc"),
    ("classes, no ECC", "classes"),
    ("classes, ECC", "classes,ecc"),
];

struct Bench<'a> {
    shell: &'a Shell,
    kernel: Vec<String>,
}

impl Bench<'_> {
    fn inputs<'a>(&'a self, own: &[&'a str], heap: &[&'a str]) -> Vec<&'a str> {
        own.iter().chain(heap).copied().chain(self.kernel.iter().map(String::as_str)).collect()
    }

    fn replay(&self, heap: &[&str], library: Option<&str>) -> Result<String> {
        let own = [
            "firmware/benchmarks/bench/c/traces.c",
            "firmware/benchmarks/bench/c/heap.c",
            "-Wa,-Itests/support/traces",
            "-Wl,--wrap=__sinit",
        ];
        Program::link(self.shell, "bench-traces", Libc::Nano, &self.inputs(&own, heap), library)?
            .run(self.shell)
    }

    /// The board's start-up code is left out, as it would link libc's allocator into every program.
    fn link_for_flash(&self, heap: &[&str], library: Option<&str>) -> Result<Program> {
        let own = [
            "firmware/benchmarks/bench/c/flash.c",
            "firmware/benchmarks/bench/c/heap.c",
            "-nostartfiles",
            "-Wl,--entry=main",
        ];
        Program::link_alone(
            self.shell,
            "bench-flash",
            Libc::Nano,
            &self.inputs(&own, heap),
            library,
        )
    }

    fn flash_bytes(&self, program: &Program) -> Result<f64> {
        Ok(sizes::weigh(self.shell, &program.elf.to_string_lossy())?.flash_bytes)
    }
}

/// The flags of each program that a kind of set needs. Classes are sized for one trace.
fn programs_of(features: &str) -> Vec<Vec<String>> {
    let sized_for = |trace: &str| {
        vec![
            format!("-DSIZED_FOR=\"{trace}\""),
            format!("-DPOOL_PREFIX={}_", trace.replace('-', "_")),
        ]
    };
    if features.contains("classes") { TRACES.map(sized_for).to_vec() } else { vec![Vec::new()] }
}

pub(super) fn measure(shell: &Shell, figures: &mut Figures) -> Result<()> {
    let kernel = Kernel::fetch(shell)?;
    let bench = Bench { shell, kernel: kernel.build(shell, SOURCES)? };
    let empty = bench.link_for_flash(&["-DNO_HEAP"], None)?;
    link_map::ensure_no_other_allocator(shell, &empty)?;
    let empty = bench.flash_bytes(&empty)?;

    let mut add = |name: &str, heap: &[&str], library, programs: Vec<Vec<String>>| {
        let (key, mut most_flash) = (format!("{}/c/{name}", M4_AT_S.name), 0.0f64);
        for flags in programs {
            let heap = Vec::from_iter(heap.iter().copied().chain(flags.iter().map(String::as_str)));
            figures.add(&key, &bench.replay(&heap, library)?)?;
            most_flash = most_flash.max(bench.flash_bytes(&bench.link_for_flash(&heap, library)?)?);
        }
        figures.insert(format!("{key}/flash"), most_flash - empty)
    };
    let libraries = SETS.map(|(_, features)| rust_library(shell, features));
    let libraries = libraries.into_iter().collect::<Result<Vec<_>>>()?;
    let peers = [kernel.file("portable/MemMang/heap_4.c"), "-DBEHIND_LIBC".to_owned()];
    for ((peer, input), (file, inputs)) in PEERS.iter().zip(peers).zip(FILES) {
        add(peer, &[&input], None, programs_of(""))?;
        for ((set, features), library) in SETS.iter().zip(&libraries) {
            let heap = [inputs, &["-DIS_OURS", EXAMPLE_LOCK]].concat();
            add(&format!("{file}: {set}"), &heap, Some(library), programs_of(features))?;
        }
    }
    Ok(())
}

/// For each trace, the longer of the two files' worst calls over the shorter of the peers'.
pub(super) fn worst_ratios(figures: &Figures, set: &str, traces: &[&str]) -> Result<Vec<f64>> {
    let ours = FILES.map(|(file, _)| format!("{file}: {set}"));
    let ratio = |trace| {
        let worst = |heap: &str| figures.get(&format!("c/{heap}/{trace}/worst"));
        Ok(worst(&ours[0])?.max(worst(&ours[1])?) / worst(PEERS[0])?.min(worst(PEERS[1])?))
    };
    traces.iter().map(ratio).collect()
}

pub(super) fn tables(figures: &Figures) -> Vec<(&'static str, Table)> {
    let figures = figures.of(M4_AT_S.name);
    let mut calls = Table::new(&[&["Mean / worst call"][..], &TRACES].concat());
    let mut memory = Table::new(&[&["Smallest arena over peak"][..], &TRACES, &["Flash"]].concat());
    for heap in figures.names("c") {
        let cell =
            |trace, figure, decimals| figures.cell(&format!("c/{heap}/{trace}/{figure}"), decimals);
        calls.row(
            heap,
            TRACES.map(|it| format!("{} / {}", cell(it, "mean", 0), cell(it, "worst", 0))),
        );
        let flash = figures.cell(&format!("c/{heap}/flash"), 0);
        memory.row(heap, TRACES.map(|trace| cell(trace, "arena", 3)).into_iter().chain([flash]));
    }
    vec![("c calls", calls), ("c memory", memory)]
}

#[test]
fn the_slower_of_ours_is_set_against_the_faster_peer() {
    let mut figures = Figures::default();
    let heaps = ["`pool_freertos.c`: heap", "`pool_libc.c`: heap"].into_iter().chain(PEERS);
    let worst = [[10, 30, 10, 10], [20, 10, 10, 10], [40, 90, 5, 10], [80, 60, 50, 20]];
    for (heap, calls) in heaps.zip(worst) {
        for (trace, call) in TRACES.into_iter().zip(calls) {
            figures.insert(format!("c/{heap}/{trace}/worst"), call.into()).unwrap();
        }
    }
    assert_eq!(worst_ratios(&figures, "heap", &TRACES).unwrap(), [0.5, 0.5, 2.0, 1.0]);
    assert!(worst_ratios(&figures, "classes", &TRACES).is_err());
}
