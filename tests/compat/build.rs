//! Writes the grid of declarations, with a function that prints their figures.

use std::{collections::BTreeSet, env, fs, path::Path};

/// The figures of a row are in this order.
const HEAP_KINDS: [&str; 6] = [
    "fit = tlsf",
    "fit = best",
    "fit = first",
    "fit = tlsf, ecc = false",
    "fit = best, ecc = false",
    "fit = first, ecc = false",
];
const CLASS_KINDS: [&str; 2] = ["ecc = true", "ecc = false"];

const CLASSES: [&str; 9] = [
    "a = 4x1",
    "a = 12x33",
    "a = 8x65535",
    "a = 100x3",
    "a = 1536x6",
    "a = 64KiBx2",
    "a = 16x8, b = 64x8",
    "a = 8x64, b = 64x32, c = 128x16",
    "a = 4x7, b = 20x255, c = 24x256, d = 24x1, e = 132x9, f = 256x17, g = 260x2, h = 1000x4",
];

const HOOKS_AND_CHECKS: [&str; 4] = [
    "debug = true",
    "wipe = true",
    "record = core::mem::drop",
    "reclaim = crate::declared::give_nothing",
];

/// Each of these heaps is run, which takes far longer to compile than a constant.
const OPENED_HEAPS: [&str; 19] = [
    "heap = 32",
    "heap = 47",
    "heap = 56",
    "heap = 264",
    "heap = 1000",
    "heap = 2KiB",
    "heap = 4100",
    "heap = 32KiB",
    "heap = 65560",
    "heap = 200001",
    "heap = 1MiB",
    "heap = 4KiB, debug = true",
    "heap = 4194344",
    "heap = 16MiB",
    "heap = 256, align = 32",
    "heap = 5000, align = 64",
    "heap = 64KiB, align = 4KiB",
    "a = 12x3, heap = 1KiB",
    "a = 16x8, b = 64x8, heap = 4KiB, max_chunks = 4, wait = true",
];

const GROWN_HEAPS: [&str; 2] = ["heap = 0", "heap = 512, align = 32"];

#[derive(Default)]
struct Grid {
    modules: String,
    sets: usize,
    rows: String,
}

impl Grid {
    /// Declares a set of each kind, and calls `print` with `item` of each, in which `SET` is its module.
    fn row(&mut self, print: &str, item: &str, declaration: &str, kinds: &[&str]) {
        // A constant links no storage.
        let section = if print == "ram" { "" } else { ", section = unsafe(\".arenas\")" };
        let mut items = String::new();
        for kind in kinds {
            self.sets += 1;
            let set = format!("set_{}", self.sets);
            self.modules += &format!(
                "#[pool_runtime::memory_pools({declaration}, {kind}{section})] mod {set} {{}}\n"
            );
            items += &format!("{}, ", item.replace("SET", &set));
        }
        self.rows += &format!("{print}({declaration:?}, [{items}]);\n");
    }

    fn ram(&mut self, declaration: &str, kinds: &[&str]) {
        self.row("ram", "SET::RAM_BYTES", declaration, kinds);
    }
}

fn main() {
    let mut grid = Grid::default();
    // An index grows at a power of two, or part of the way to the next.
    let heap_sizes = (5..24).flat_map(|log| [1 << log, (1 << log) + 24, (15 << log) / 8 - 1]);
    for bytes in heap_sizes.chain([0, 16 << 20]).collect::<BTreeSet<u32>>() {
        grid.ram(&format!("heap = {bytes}"), &HEAP_KINDS);
    }
    for classes in CLASSES {
        for options in ["", ", wait = true", ", align = 8", ", align = 32, spill = true"] {
            grid.ram(&format!("{classes}{options}"), &CLASS_KINDS);
        }
        for options in ["", ", max_chunks = 1", ", max_chunks = 64, wait = true, align = 16"] {
            grid.ram(&format!("{classes}, heap = 1MiB{options}"), &CLASS_KINDS);
        }
    }
    for options in ["heap = 0, max_chunks = 2", "heap = 100, align = 8", "heap = 4KiB, align = 256"]
    {
        grid.ram(&format!("a = 12x3, {options}"), &HEAP_KINDS);
    }
    for option in HOOKS_AND_CHECKS {
        grid.ram(&format!("a = 12x33 {{ reserve = 1 }}, b = 300x4, {option}"), &CLASS_KINDS);
        grid.ram(&format!("a = 12x33, heap = 4KiB, max_chunks = 2, {option}"), &HEAP_KINDS);
    }
    grid.ram("a = 12x33, b = 300x4", &["ecc = burst"]);
    for declaration in OPENED_HEAPS {
        grid.row("fresh_heap", "SET::Pools::status().heap.unwrap()", declaration, &HEAP_KINDS);
    }
    for declaration in GROWN_HEAPS {
        let grow = "|memory| SET::Pools::add_region(memory).ok().and(SET::Pools::status().heap)";
        grid.row("grown_heap", grow, declaration, &HEAP_KINDS);
    }

    let code = format!("{}pub(crate) fn print() {{\n{}}}\n", grid.modules, grid.rows);
    fs::write(Path::new(&env::var("OUT_DIR").unwrap()).join("grid.rs"), code).unwrap();
    println!("cargo::rerun-if-changed=arenas.x");
    if env::var("CARGO_CFG_TARGET_OS").unwrap() == "none" {
        println!("cargo::rustc-link-arg-bins=-T{}/arenas.x", env!("CARGO_MANIFEST_DIR"));
    }
}
