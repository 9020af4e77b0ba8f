//! Records random programs, plans each with no margin, and runs it again on the real runtime with each plan.
//!
//! `cargo xtask record` runs this. With `CHECKOUT=folder` it tests that checkout's runtime and its built tool.

use std::{env, fmt::Write, fs, process::Command};

use serde_json::Value;

use crate::support::*;

const GENEROUS: &str =
    "rx = 96x70 { reserve = 2 }, small = 64x70, large = 1600x70, heap = 256KiB, wait = true";
const OPTIONS: [&str; 6] = [
    "",
    "spill = true,",
    "fit = first,",
    "align = 16, fit = best,",
    "max_chunks = 2,",
    "debug = true { frames = 0 },",
];

const MAIN: &str = r#"
mod random;
macro_rules! run { ($set:ident, $seed:literal, $prefix:literal) => {{
    unsafe extern "C" {
        #[link_name = concat!($prefix, "malloc")] fn malloc(size: usize) -> *mut std::ffi::c_void;
        #[link_name = concat!($prefix, "realloc")] fn realloc(block: *mut std::ffi::c_void, size: usize) -> *mut std::ffi::c_void;
        #[link_name = concat!($prefix, "free")] fn free(block: *mut std::ffi::c_void);
    }
    let refusal = random::run::<$set::Pools>($seed, $set::Category::Rx, random::CFunctions { malloc, realloc, free });
    println!("refused at: {refusal:?}");
}}}
#[allow(dead_code)]
fn log(record: pool_runtime::Record) { println!("{record}") }
"#;

/// Runs each seed's program on a set with those entries. Returns what it printed, and whether all was served.
fn run(checkout: &str, programs: &[(u64, String)]) -> Vec<(String, bool)> {
    let (folder, mut main, mut calls) = (scratch("programs"), String::from(MAIN), String::new());
    for (at, (seed, entries)) in programs.iter().enumerate() {
        writeln!(
            main,
            "#[pool_runtime::memory_pools({entries}, c_api = \"s{at}_\")] mod s{at} {{}}"
        )
        .unwrap();
        writeln!(calls, "run!(s{at}, {seed}, \"s{at}_\");").unwrap();
    }
    let manifest = format!(
        "[package]\nname = 'programs'\nedition = '2024'\n[workspace]\n[profile.dev]\ndebug = false\nincremental = false\n\
         [dependencies]\nfastrand = '2'\npool-runtime = {{ path = '{checkout}/pool-runtime' }}\n"
    );
    fs::create_dir_all(folder.join("src")).unwrap();
    fs::write(folder.join("Cargo.toml"), manifest).unwrap();
    fs::copy(format!("{checkout}/Cargo.lock"), folder.join("Cargo.lock")).unwrap();
    fs::write(folder.join("src/random.rs"), include_str!("../programs/random.rs")).unwrap();
    fs::write(folder.join("src/main.rs"), format!("{main}fn main() {{ {calls} }}")).unwrap();
    let output =
        Command::new(env!("CARGO")).args(["run", "--quiet"]).current_dir(&folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed = String::from_utf8(output.stdout).unwrap();
    let (logs, verdicts) = (printed.split("refused at: "), printed.split("refused at: ").skip(1));
    logs.zip(verdicts).map(|(log, verdict)| (log.into(), verdict.starts_with("None"))).collect()
}

#[test]
#[ignore = "builds a crate twice"]
fn no_plan_refuses_the_program_that_it_came_from() {
    let other = env::var("CHECKOUT").ok();
    let checkout = other.as_deref().unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
    let tool = other.as_ref().map_or(env!("CARGO_BIN_EXE_cargo-pools").into(), |it| {
        format!("{it}/target/debug/cargo-pools")
    });
    let seeds = 0..env::var("PROGRAMS").map_or(18, |it| it.parse().unwrap());
    // The release has no braces after `debug`.
    let options = |seed| OPTIONS[seed as usize % if other.is_some() { 5 } else { 6 }];
    let recorded = Vec::from_iter(
        seeds.map(|seed| (seed, format!("{GENEROUS}, {} record = crate::log", options(seed)))),
    );

    let (mut planned, mut verdicts) = (Vec::new(), Vec::new());
    for ((seed, _), (log, is_served)) in recorded.iter().zip(run(checkout, &recorded)) {
        assert!(is_served, "seed {seed}: the generous set is too small");
        fs::write(scratch("program.log"), &log).unwrap();
        let output = Command::new(&tool)
            .args(["plan", "--margin", "0", "--json"])
            .arg(scratch("program.log"))
            .output()
            .unwrap();
        let json: Value = serde_json::from_slice(&output.stdout).unwrap();
        for attribute in
            json["plans"].as_array().unwrap().iter().filter_map(|it| it["attribute"].as_str())
        {
            planned
                .push((*seed, attribute["#[memory_pools(".len()..attribute.len() - 2].to_owned()));
            verdicts.push(true);
        }
        // `check` must agree with the runtime on a set that may be too small, in which classes overflow.
        let tight = format!(
            "rx = 96x70 {{ reserve = 70 }}, a = 64x9, b = 400x9, c = 1600x40, heap = {}KiB, {} wait = true",
            4 + seed,
            options(*seed)
        );
        if other.is_none() {
            verdicts.push(cargo_pools(&["check", "-", "--attribute", &tight], &log).code == 0);
            planned.push((*seed, tight));
        }
    }
    let outcomes = planned.iter().zip(&verdicts).zip(run(checkout, &planned));
    let wrong = Vec::from_iter(
        outcomes.filter(|((_, verdict), (_, is_served))| *verdict != is_served).map(|it| it.0),
    );
    println!(
        "{} sets, of which {} are too small",
        planned.len(),
        verdicts.iter().filter(|it| !**it).count()
    );
    assert!(wrong.is_empty(), "the runtime disagrees on {} sets: {wrong:#?}", wrong.len());
    assert!(planned.len() > 2 * recorded.len() || other.is_some());
}
