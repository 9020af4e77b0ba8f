//! The stored format: what the runtime writes, and that damage never passes for a record.

use std::panic::Location;

use cargo_pools::{
    load::{Load, Source as Wanted, Step},
    log::Settings,
    plan::Planner,
    report,
    set::{DebugOptions, Ecc, Fit, Options, PointerWidth},
};

use crate::{record::*, support::*};

#[test]
fn the_kept_sample_of_version_1_still_reads() {
    let load = read(SAMPLE).unwrap();
    let declared = load.declared.as_ref().unwrap().to_string();
    assert_eq!(
        declared,
        "#[memory_pools(events = 16x8, größe = 64x4, eth = 1536x4 { reserve = 2 }, heap = 4KiB, \
         fit = best, wait = true, debug = true)]"
    );
    assert_eq!((load.runs, load.request_count(), load.peak_bytes), (1, 12, 4_092));
    assert_eq!((load.pointer_width, load.added_region_bytes), (Some(PointerWidth::Bits32), 2_048));
    assert_eq!(load.unknown_options, ["lock", "on_event"]);
    assert_eq!(load.callers[..2], ["src/main.rs:31", "src\\radio link.rs:41"]);
    assert_eq!(load.refusals.keys().map(|it| it.size).collect::<Vec<_>>(), [4_000]);
    assert_eq!(load.live_at_end.values().map(|it| it.bytes).collect::<Vec<_>>(), [12, 300]);
    let sources: Vec<Wanted> = load.requests.iter().map(|request| request.source).collect();
    assert!(sources.contains(&Wanted::PreferablyAClass) && sources.contains(&Wanted::Named(0)));
}

#[test]
fn the_kept_sample_of_version_2_still_reads() {
    let load = read(SAMPLE_2).unwrap();
    assert_eq!(
        load.declared.as_ref().unwrap().to_string(),
        "#[memory_pools(events = 16x8, größe = 64x4, heap = 128KiB, debug = true { frames = 8, fill = false, stack_table = 512 })]"
    );
    assert_eq!((load.request_count(), load.peak_bytes, load.added_region_bytes), (7, 724, 2_048));
    assert_eq!(load.callers, ["stack(8009000 8001234 8000102)", "stack(8009000 8001234 8000104)"]);
    let uses = load.caller_uses.values().map(|it| (it.bytes_at_peak, it.calls));
    assert_eq!(Vec::from_iter(uses), [(0, 4), (24, 2), (700, 1)]);
}

#[test]
fn the_runtime_still_writes_the_lines_of_the_sample() {
    let flags = [Flags::DEBUG, Flags::NO_FILL, Flags::FRAMES, Flags::STACK_TABLE];
    let flags = flags.into_iter().fold(HEAP_ONLY.flags, |all, flag| all.with(flag, true));
    let set = DeclaredSet { flags, frames: 8, stack_table_bytes: 512, ..HEAP_ONLY };
    let mut log = Log::of(set, &[class("events", 16, 8, 0), class("größe", 64, 4, 0)]);
    let from = |stack, size| Asked::new(size, 1, Source::ANYWHERE, RecordedCaller::Stack(stack));
    log.call(Kind::Region { address: 0x2100_0000, bytes: 2_048 });
    log.call(Kind::Alloc { address: 0x2000_1a00, request: from(1, 100) });
    log.call(Kind::Alloc { address: 0x2000_1b00, request: from(1, 24) });
    log.call(Kind::Resize {
        old_address: 0x2000_1a00,
        address: 0x2000_0200,
        request: from(2, 700),
    });
    log.call(Kind::Seal { address: 0x2000_1b00, is_done: true });
    log.call(Kind::Free { address: 0x2000_0200 });
    for (slot, source) in
        [Source::WAITER, Source::BUFFER, Source::BUFFER_WAITER].into_iter().enumerate()
    {
        log.alloc_from(slot, 60, 4, source);
    }
    log.call(Kind::Reset);
    log.call(Kind::Refusal(request(400, 8, Source::ANYWHERE)));
    // The set's own line has this PC's pointer width.
    log.text.lines().skip(1).for_each(|line| assert_has(SAMPLE_2, line));
    assert!(size_of::<Record>() <= 10 * size_of::<usize>());
}

#[test]
fn each_option_and_a_caller_come_through() {
    let options_of = |flags| {
        let mut log = Log::of(DeclaredSet { flags, align: 32, max_chunks: 3, ..HEAP_ONLY }, &[]);
        log.alloc(0, 1, 1);
        let load = read(&log.text).unwrap();
        (load.declared.unwrap().options, load.unknown_options)
    };
    let plain = Options { ecc: Ecc::Off, align: Some(32), max_chunks: 3, ..Options::default() };
    let debug_options = DebugOptions { default_frames: Some(0), ..DebugOptions::default() };
    for (flags, options) in [
        (Flags::NONE.with(Flags::ECC, false), plain),
        (Flags::ECC, Options { ecc: Ecc::On, ..plain }),
        (Flags::ECC.with(Flags::BURST, true), Options { ecc: Ecc::Burst, ..plain }),
        (Flags::BEST_FIT, Options { fit: Fit::Best, ..plain }),
        (Flags::FIRST_FIT, Options { fit: Fit::First, ..plain }),
        (Flags::SPILL, Options { spill: true, ..plain }),
        (Flags::WAIT, Options { wait: true, ..plain }),
        (Flags::DEBUG, Options { debug: true, debug_options, ..plain }),
        (Flags::WIPE, Options { wipe: true, ..plain }),
    ] {
        assert_eq!(options_of(flags), (options, vec![]));
    }
    let unknown = [Flags::SECTION, Flags::LOCK, Flags::ON_EVENT, Flags::C_API, Flags::RECLAIM];
    assert_eq!(
        unknown.map(|flag| options_of(flag).1[0]),
        ["section", "lock", "on_event", "c_api", "reclaim"]
    );

    let (mut log, here) = (Log::new(), Location::caller());
    let request = Asked::new(8, 8, Source::ANYWHERE, RecordedCaller::Line(here));
    log.call(Kind::Alloc { address: usize::MAX, request });
    assert_eq!(read(&log.text).unwrap().callers, [format!("{}:{}", here.file(), here.line())]);
    assert_eq!(
        format!("{:>90}", Record::new(log.set, 7, Kind::Reset, read_stack)) + "\n",
        forged(7, 'z', &[], &[], "")
    );
}

fn meaning(load: Load) -> String {
    format!(
        "{:?}",
        (
            load.steps,
            load.requests,
            load.callers,
            load.declared,
            load.refusals,
            load.added_region_bytes
        )
    )
}

/// Whether a damaged log is refused, warned of, or means what the sound one does.
fn is_harmless(damaged: &[u8], sound: &str) -> bool {
    let Ok(load) = read(damaged) else { return true };
    load.warnings.concat().contains("starts in the middle") || meaning(load) == sound
}

#[test]
fn no_changed_or_dropped_bytes_make_another_record() {
    for sample in [SAMPLE, SAMPLE_2] {
        let (log, sound) = (sample.as_bytes(), meaning(read(sample).unwrap()));
        // Nothing tells that the last record is missing.
        let last_record = sample.rfind('~').unwrap();
        for at in 0..last_record - 12 {
            for byte in *b"019af% *\n" {
                let mut damaged = log.to_vec();
                damaged[at] = byte;
                assert!(is_harmless(&damaged, &sound), "{} at {at}", char::from(byte));
            }
            for len in [1, 2, 3, 8, 11] {
                assert!(
                    is_harmless(&[&log[..at], &log[at + len..]].concat(), &sound),
                    "{len} at {at}"
                );
            }
        }
    }
    let sound = meaning(read(SAMPLE).unwrap());
    let freed = SAMPLE.lines().find(|line| line.contains(" 3 f ")).unwrap();
    let other = SAMPLE.replace(freed, forged(3, 'a', &[64], &[5, 1, 0], "").trim_end());
    assert!(!is_harmless(other.as_bytes(), &sound), "the check cannot fail");
}

#[test]
fn numbers_may_wrap() {
    let mut log = Log { text: String::new(), next_number: u32::MAX - 2, ..Log::new() };
    (0..6).for_each(|slot| log.alloc(slot, 8, 8));
    let load = read(&log.text).unwrap();
    assert_eq!((load.runs, load.peak_bytes), (1, 48));
    assert_eq!(load.steps[5], Step::Alloc { slot: 5, request: 0 });
}

#[test]
fn impossible_values_are_refused_with_their_line() {
    let start = Log::of(HEAP_ONLY, &[class("small", 16, 1, 0)]).text;
    for (line, message) in [
        (forged(0, 'a', &[16], &[8, 3, 0], ""), "line 3: this record's checksum holds"),
        (forged(0, 'a', &[16], &[8, 4, 40], ""), "line 3: this record's checksum holds"),
        (forged(0, 'a', &[16], &[8, 4, 64 * 32], ""), "line 3: this record's checksum holds"),
        (forged(0, 'a', &[16], &[8, 4, 64], ""), "line 3: a request names an account that"),
        (forged(1, 'c', &[], &[0, 1, 4, 0], "empty"), "line 3: this record's checksum holds"),
        (forged(0, 'a', &[16], &[17, 4, 2], ""), "line 3: a request does not fit the class"),
        (forged(0, 'a', &[16], &[1 << 40, 4, 0], ""), "passes the limit of 128 MiB"),
    ] {
        assert_has(&read(start.clone() + &line).unwrap_err(), message);
    }
}

/// Random damage, and random lines whose checksums hold, through the reader, the planner and the page.
#[test]
fn no_mutation_of_a_log_panics() {
    const VALUES: [u64; 12] = [0, 1, 2, 3, 4, 8, 16, 32, 64, 100, 1_536, 65_535];
    let mut random = fastrand::Rng::with_seed(1);
    let (mut planned, mut refused) = (0, 0);
    for round in 0..1_500 {
        let mut log = Vec::from([crate::mtrace::SAMPLE, SAMPLE, SAMPLE_2, SAMPLE][round % 4]);
        for _ in 0..random.usize(1..6) {
            let (at, from) = (random.usize(..=log.len()), random.usize(..=log.len()));
            let end = log.len().min(from + random.usize(..90));
            let fields: Vec<u64> =
                (0..random.usize(3..7)).map(|_| VALUES[random.usize(..12)]).collect();
            let (letter, addresses) =
                [('a', 1), ('r', 2), ('x', 0), ('c', 0), ('s', 0)][random.usize(..5)];
            let line = forged(
                random.u32(..30),
                letter,
                &fields[..addresses],
                &fields[addresses..],
                ["", "n"][random.usize(..2)],
            );
            match random.u8(..4) {
                0 => drop(log.drain(from..end)),
                1 => drop(log.splice(at..at, log[from..end].to_vec())),
                2 => log.insert(at, random.u8(..)),
                _ => drop(log.splice(at..at, line.bytes())),
            }
        }
        match read_with(Settings { allow_lost: true, ..Settings::default() }, &log) {
            Ok(load) if round % 5 == 0 => {
                let planner = Planner::new(&load, EXACT);
                let plans = planner.plans(&drop).unwrap();
                assert_has(&report::page(&[], &load, &planner, &plans, EXACT).unwrap(), "</html>");
                planned += 1;
            }
            Ok(_) => {}
            Err(_) => refused += 1,
        }
    }
    assert!(planned > 100 && refused > 100, "{planned} planned, {refused} refused");
}
