//! Real sets that record, through the reader and the planner.

use std::{alloc::Layout, fmt::Write, panic, sync::Mutex};

use cargo_pools::plan::Kind as PlanKind;

use crate::{record::Kind, support::*};

/// Declares `config`, whose hook runs `$also` and adds the line to `LOG`.
macro_rules! recording {
    ($module:ident, [$($entries:tt)*], $also:expr) => {
        mod $module {
            use super::*;

            pub(super) static LOG: Mutex<String> = Mutex::new(String::new());

            #[pool_runtime::memory_pools($($entries)*, record = crate::recorded::$module::log)]
            pub(super) mod config {}

            fn log(record: pool_runtime::Record) {
                let also: fn() = $also;
                also();
                writeln!(LOG.lock().unwrap(), "{record}").unwrap();
            }
        }
    };
}

recording!(
    packets,
    [acks = 64x8, eth = 1536x9 { reserve = 2 }, spare = 256x4, heap = 32KiB, debug = true],
    || {}
);

#[test]
fn a_plan_keeps_the_named_and_the_reserved_class_and_the_callers_are_known() {
    use packets::config::{Category, PoolBox};

    let acks = [(); 3].map(|()| PoolBox::new_in([0u8; 20], Category::Acks).unwrap());
    let frames = [(); 4].map(|()| PoolBox::new([0u8; 1500]).unwrap());
    let (_leaked, line) = (PoolBox::new([0u8; 200]).unwrap(), line!());
    drop((acks, frames));

    let log = packets::LOG.lock().unwrap().clone();
    let load = read(&log).unwrap();
    assert_eq!(load.warnings, [""; 0]);
    let [&Some(leaker)] = Vec::from_iter(load.live_at_end.keys())[..] else { panic!("{log}") };
    assert_eq!(load.callers[leaker as usize], format!("{}:{line}", file!()));
    assert_has(&plans(&log, EXACT).notes.concat(), "It has `debug = true`");
    assert_eq!(
        attempt(&plans(&log, EXACT), PlanKind::Classes).unwrap().set.to_string(),
        "#[memory_pools(acks = 64x3, b200 = 200x1, eth = 1536x6 { reserve = 2 }, debug = true)]"
    );
}

recording!(every_call, [small = 16x1, heap = 2KiB], || {});

#[test]
fn each_kind_of_call_has_its_record_at_once_and_a_refused_free_has_none() {
    use every_call::config::Pools;

    let layout = |size| Layout::from_size_align(size, 1).unwrap();
    let kinds = || -> String {
        every_call::LOG.lock().unwrap().lines().map(|it| it.split(' ').nth(3).unwrap()).collect()
    };
    // Only a global allocator can have stdout's buffer.
    let block = Pools::alloc_raw(layout(1_024)).unwrap();
    assert_eq!(kinds(), "sca");
    // SAFETY: the set has ECC, so it refuses the second free. No block is used after the reset.
    unsafe {
        let block = Pools::realloc_raw(block, layout(8)).unwrap();
        Pools::realloc_raw(block, layout(5_000)).unwrap_err();
        Pools::free_raw(block).unwrap();
        Pools::free_raw(block).unwrap_err();
        Pools::reset();
    }
    Pools::add_region(Box::leak(Box::new_uninit_slice(512))).unwrap();
    assert_eq!(kinds(), "scarxfzg");
}

recording!(greedy, [heap = 64KiB], || drop(config::PoolBox::new([0u8; 99]).unwrap()));

#[test]
fn a_hook_that_allocates_loses_no_call_of_any_thread_and_adds_none() {
    let work = || (0..500u32).for_each(|value| drop(greedy::config::PoolBox::new(value).unwrap()));
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
    let load = read(&*greedy::LOG.lock().unwrap()).unwrap();
    assert_eq!((load.runs, load.request_count(), load.requests.len()), (1, 2_000, 1));
    assert!(load.warnings.is_empty() && load.live_at_end.is_empty());
}

static PANICS: Mutex<bool> = Mutex::new(false);

recording!(panicking, [heap = 1KiB], || assert!(!std::mem::take(&mut *PANICS.lock().unwrap())));

#[test]
fn a_line_that_a_panic_cost_shows_as_lost() {
    let take = || panicking::config::PoolBox::new(0u8).unwrap();
    let _before = take();
    *PANICS.lock().unwrap() = true;
    assert!(panic::catch_unwind(take).is_err());
    let _after = take();
    assert_has(&read(&*panicking::LOG.lock().unwrap()).unwrap_err(), "1 line is missing");
}

#[test]
fn unknown_blocks_give_a_warning_unless_the_run_says_that_they_are_the_hooks() {
    let warnings = |mark: Option<Kind>| {
        let mut log = Log::new();
        log.alloc(0, 8, 4);
        log.alloc(0, 8, 4);
        log.resize(1, 16, 4);
        log.free(2);
        mark.into_iter().for_each(|mark| log.call(mark));
        read(&log.text).unwrap().warnings
    };
    assert_has(&warnings(None)[0], "were two runs mixed?");
    assert_eq!(warnings(Some(Kind::Unrecorded { is_guess: false })), [""; 0]);
    let [guessed] = &warnings(Some(Kind::Unrecorded { is_guess: true }))[..] else { panic!() };
    assert_has(guessed, "the plan may be too small");
}
