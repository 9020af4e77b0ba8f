//! Long logs. `cargo test --release -p cargo-pools scale -- --ignored --nocapture --test-threads=1`

use std::{
    fs::{self, File},
    io::Write,
    time::{Duration, Instant},
};

use crate::{record::*, support::*};

/// Mostly small sizes with a tail up to `max_size`, and a live set that swells and shrinks.
fn write_log(name: &str, records: u32, max_size: usize, aligns: &[usize]) -> String {
    let (path, mut random) = (scratch(name), fastrand::Rng::with_seed(7));
    let (mut file, mut log) = (File::create(&path).unwrap(), Log::new());
    let (mut live, mut spare) = (Vec::new(), Vec::from_iter(0..8_000));
    for at in 0..records {
        let target = 1_500.0 + 1_000.0 * (f64::from(at) / 40_000.0).sin();
        let size = (max_size as f64).powf(0.25 + 0.75 * random.f64().powi(2)) as usize;
        let align = aligns[random.usize(..aligns.len())];
        if random.f64() * 2.0 * target >= live.len() as f64 {
            live.extend(spare.pop());
            log.alloc(live[live.len() - 1], size, align);
        } else if random.u8(..10) == 0 {
            log.resize(live[random.usize(..live.len())], size, align);
        } else {
            spare.push(live.swap_remove(random.usize(..live.len())));
            log.free(spare[spare.len() - 1]);
        }
        if at % 4_096 == 0 || at == records - 1 {
            file.write_all(std::mem::take(&mut log.text).as_bytes()).unwrap();
        }
    }
    path.to_str().unwrap().into()
}

fn time_plan(log: &str) -> Duration {
    let start = Instant::now();
    let ran = cargo_pools(&["plan", log], "");
    assert_eq!(ran.code, 0, "{}", ran.err);
    println!("{log}: {:.1?}\n{}", start.elapsed(), ran.out);
    start.elapsed()
}

#[test]
#[ignore = "measures time"]
fn a_million_records_take_under_ten_seconds() {
    for (name, max_size, aligns) in [
        ("million.log", 2_048, &[8][..]),
        ("million-mixed-alignments.log", 1_024, &[1, 4, 4, 8]),
        ("million-many-sizes.log", 65_536, &[1, 4, 8, 16]),
    ] {
        let log = write_log(name, 1_000_000, max_size, aligns);
        assert!(time_plan(&log) < Duration::from_secs(10));
        let page = cargo_pools(&["report", &log, "-o", "-"], "").out;
        assert!((10_000..2_000_000).contains(&page.len()));
    }
}

/// A fiftieth of the blocks are live at the end, so a first fit has ever more holes to pass.
fn write_growing_log(records: u32, fit: Flags) -> String {
    let (path, mut random) = (scratch("growing.log"), fastrand::Rng::with_seed(7));
    let set = DeclaredSet { flags: HEAP_ONLY.flags.with(fit, true), ..HEAP_ONLY };
    let (mut file, mut log, mut live) =
        (File::create(&path).unwrap(), Log::of(set, &[]), Vec::new());
    for at in 0..records as usize {
        if live.is_empty() || random.u8(..100) < 51 {
            live.push(at);
            log.alloc(at, 1 + (random.usize(..512) >> random.u8(..5)), 8);
        } else {
            log.free(live.swap_remove(random.usize(..live.len())));
        }
        if at % 4_096 == 0 || at == records as usize - 1 {
            file.write_all(std::mem::take(&mut log.text).as_bytes()).unwrap();
        }
    }
    path.to_str().unwrap().into()
}

#[test]
#[ignore = "measures time"]
fn ten_million_records_take_about_ten_times_as_long_under_every_fit() {
    for fit in [Flags::NONE, Flags::BEST_FIT, Flags::FIRST_FIT] {
        let [short, long] =
            [1, 10].map(|millions| time_plan(&write_growing_log(millions * 1_000_000, fit)));
        fs::remove_file(scratch("growing.log")).unwrap();
        assert!(short < Duration::from_secs(10) && long < 20 * short);
    }
}
