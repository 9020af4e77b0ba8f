//! Logs as people really save them.

use std::io::{self, Read};

use cargo_pools::log::{Reader, Settings};
use pool_test_support::trace::TRACES;

use crate::{record::*, support::*};

fn clean() -> String {
    trace_log(TRACES[2])
}

fn each_line(change: impl Fn(usize, &str) -> String) -> Vec<u8> {
    clean().lines().enumerate().map(|(at, line)| change(at, line)).collect::<String>().into_bytes()
}

fn cut(at: usize, line: &str) -> (&str, &str) {
    line.split_at(at % line.len())
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.replace('\n', "\r\n").encode_utf16().flat_map(bytes).collect()
}

/// As probe-rs prints two channels, of which this one has levels.
fn in_reads(log: &str) -> Vec<u8> {
    let (log, mut random) = (log.replace('~', "[INFO] ~"), fastrand::Rng::with_seed(1));
    let (mut rest, mut printed) = (log.as_bytes(), Vec::new());
    while let Some(read) =
        rest.split_off(..random.usize(1..200).min(rest.len())).filter(|it| !it.is_empty())
    {
        printed.extend([b"[up 0] ", read, b"[up 1] 21 C\nok\n"].concat());
    }
    printed
}

fn lagging(log: &str, lag: usize) -> String {
    let lines = Vec::from_iter(log.split_inclusive('\n'));
    let both =
        (0..lines.len() + lag).flat_map(|at| [lines.get(at), lines.get(at.wrapping_sub(lag))]);
    both.flatten().copied().collect()
}

#[test]
fn two_loggers_and_a_restart_give_each_run_once() {
    let mut other = Log::new();
    (0..9).for_each(|slot| other.alloc(slot, 10, 1));
    let runs = [clean(), other.text, clean()].concat();
    for lag in [0, 1, 3] {
        let load = read(lagging(&runs, lag)).unwrap();
        assert_eq!(
            (load.runs, load.steps == read(&runs).unwrap().steps, load.warnings),
            (3, true, vec![]),
            "{lag}"
        );
    }
}

/// Two loggers print `log`, in turns of random length. The second is never more than `most` lines behind.
fn in_turns(log: &str, most: usize, random: &mut fastrand::Rng) -> String {
    let (lines, mut printed) = (Vec::from_iter(log.split_inclusive('\n')), String::new());
    let (mut first, mut second) = (0, 0);
    while second < lines.len() {
        let ahead = random.usize(first..=(second + most).min(lines.len()));
        let behind = random.usize(second..=ahead);
        printed.extend(lines[first..ahead].iter().chain(&lines[second..behind]).copied());
        (first, second) = (ahead, behind);
    }
    printed
}

fn run_of(requests: usize, size: usize) -> String {
    let mut log = Log::new();
    (0..requests).for_each(|slot| log.alloc(slot, size, 1));
    log.text
}

fn assert_reads_as(changed: &str, clean: &str) {
    let (load, expected) = (read(changed).unwrap(), read(clean).unwrap());
    assert_eq!(
        (load.runs, load.steps, load.warnings),
        (expected.runs, expected.steps, vec![]),
        "{changed}"
    );
}

#[test]
fn a_second_logger_may_catch_up_and_fall_behind() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let runs =
            (0..random.usize(1..4)).map(|_| run_of(random.usize(20..40), random.usize(8..10)));
        let clean = String::from_iter(runs);
        assert_reads_as(&in_turns(&clean, random.usize(1..9), &mut random), &clean);
    }
}

#[test]
fn a_second_logger_that_stops_hides_no_restart() {
    for requests in [10, 20, 30] {
        let clean = run_of(20, 8) + &run_of(requests, 8);
        let lines = Vec::from_iter(clean.split_inclusive('\n'));
        for copied in [0..1, 0..5, 2..3, 4..9] {
            let (before, after) = lines.split_at(copied.end + 2);
            assert_reads_as(&[before, &lines[copied], after].concat().concat(), &clean);
        }
    }
}

#[test]
fn a_damaged_end_is_an_error() {
    let cut = String::from_iter(clean().lines().skip(100).map(|line| format!("{}\n", &line[..20])));
    let start = String::from_iter(clean().split_inclusive('\n').take(100));
    let missing = format!("{} lines are missing (1 record at line 101", cut.lines().count());
    for log in [format!("{start}{cut}"), format!("{start}{cut}{}", clean())] {
        assert_has(&read(log).unwrap_err(), &missing);
    }
}

#[test]
fn what_tools_do_to_lines_changes_nothing() {
    let (clean, expected) = (clean(), read(clean()).unwrap());
    let mut shuffled: Vec<&str> = clean.split_inclusive('\n').collect();
    shuffled[1..].chunks_mut(7).for_each(<[_]>::reverse);
    let mut late_start: Vec<&str> = clean.split_inclusive('\n').collect();
    late_start[..5].rotate_left(2);
    let variants = [
        (
            "levels",
            each_line(|at, line| format!("{at}.000123 [INFO ] {line} (node src/main.rs:9)\n")),
        ),
        (
            "locations",
            each_line(|_, line| format!("INFO  {line}\n└─ node::log @ ~/src/main.rs:9\n")),
        ),
        ("colours", each_line(|_, line| format!("\x1b[0;32mI (31) {line}\x1b[0m\n"))),
        (
            "inner colours",
            each_line(|at, line| format!("{}\x1b[1m{}\n", cut(at, line).0, cut(at, line).1)),
        ),
        ("JSON", each_line(|_, line| format!("{{\"data\":\"{line}\",\"level\":null}}\n"))),
        (
            "other output",
            each_line(|at, line| format!("{line}\n- 0x{at:x}\n\n~mp2 took ~{at} ms *\n")),
        ),
        ("no line end before", each_line(|_, line| format!("working...{line}\n"))),
        ("no line ends", clean.replace('\n', "").into_bytes()),
        ("each line twice", each_line(|_, line| format!("{line}\n{line}\n"))),
        (
            "not UTF-8",
            clean
                .lines()
                .flat_map(|it| [b"\xff\xc3\x1b", it.as_bytes(), b"\xe2\n"].concat())
                .collect(),
        ),
        ("CRLF", clean.replace('\n', "\r\n").into_bytes()),
        ("CRCRLF", clean.replace('\n', "\r\r\n").into_bytes()),
        ("CR", clean.replace('\n', "\r").into_bytes()),
        ("UTF-8 with a mark", format!("\u{feff}{clean}").into_bytes()),
        ("UTF-16LE", utf16(&format!("\u{feff}größe\n{clean}"), u16::to_le_bytes)),
        ("UTF-16BE", utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes)),
        ("UTF-16 appended", [b"build done\n".to_vec(), utf16(&clean, u16::to_le_bytes)].concat()),
        (
            "a channel",
            each_line(|at, line| {
                format!("[defmt] [INFO] {}[defmt] {}\n", cut(at, line).0, cut(at, line).1)
            }),
        ),
        (
            "two channels",
            each_line(|at, line| {
                format!(
                    "[up 0] {}[up 1] 21 °C\n[up 1] ok\n[up 0] {}\n",
                    cut(at, line).0,
                    cut(at, line).1
                )
            }),
        ),
        (
            "a last line cut short",
            format!("{clean}{}", &clean.lines().nth(9).unwrap()[..30]).into_bytes(),
        ),
        ("a tag for each read", in_reads(&clean)),
        ("a second logger, a line behind", lagging(&clean, 1).into_bytes()),
        ("a second logger, far behind", lagging(&clean, 150).into_bytes()),
        ("out of order", shuffled.concat().into_bytes()),
        ("calls before the first line", late_start.concat().into_bytes()),
    ];
    for (name, log) in variants {
        let load = read(log).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert!(load.steps == expected.steps && load.requests == expected.requests, "{name}");
        assert_eq!((&load.declared, load.warnings), (&expected.declared, vec![]), "{name}");
    }
}

#[test]
fn runs_in_one_file_do_not_add_up() {
    let (clean, once) = (clean(), read(clean()).unwrap());
    let cut_short = &clean[..clean.len() / 2];
    let load = read(format!("{clean}{cut_short}{clean}")).unwrap();
    assert_eq!((load.runs, load.peak_bytes, load.warnings), (3, once.peak_bytes, vec![]));
    assert_eq!(plans(&clean.repeat(2), EXACT).chosen.set, plans(&clean, EXACT).chosen.set);

    let tail: String = clean.split_inclusive('\n').skip(200).collect();
    for log in [format!("{tail}{clean}"), format!("{clean}{tail}")] {
        let load = read(log).unwrap();
        assert_eq!((load.runs, load.peak_bytes), (2, once.peak_bytes));
        assert_has(&load.warnings.concat(), "starts in the middle");
    }
}

#[test]
fn lost_lines_are_counted_and_placed() {
    let lossy = each_line(|at, line| match at {
        1 | 10..13 => String::new(),
        50 => format!("{}{}\r\n", &line[..14], &line[16..]),
        _ => format!("{line}\r\n"),
    });
    let places = "5 lines are missing (1 record before line 2 of run.log, 3 records after line 9 \
                  of run.log, 1 record after line 46 of run.log)";
    let error = read(&lossy).unwrap_err();
    assert_has(&error, places);
    assert_has(&error, "--allow-lost");
    let load = read_with(Settings { allow_lost: true, ..Settings::default() }, &lossy).unwrap();
    assert_has(&load.warnings.concat(), places);

    let no_class: String =
        SAMPLE.split_inclusive('\n').filter(|line| !line.contains("events")).collect();
    assert_has(&read(no_class).unwrap_err(), "1 line is missing");
}

#[test]
fn two_sets_in_one_log_need_a_choice() {
    let mut other = Log { text: String::new(), set: SetId::of("driver::pools"), next_number: 0 };
    other.line(0, Kind::Set(DeclaredSet { module: "driver::pools", ..HEAP_ONLY }));
    (0..9).for_each(|slot| other.alloc(slot, 10, 1));
    let both: String =
        clean().lines().zip(other.text.lines()).map(|(a, b)| format!("{a}\n{b}\n")).collect();
    let id = &other.text[5..9];
    assert_has(
        &read(&both).unwrap_err(),
        &format!("`--set {id}` (driver::pools, with 0 classes and a heap of 131,072 B)"),
    );
    assert_has(&read(&both).unwrap_err(), "(node::config, with");
    let chosen = Settings { set: u16::from_str_radix(id, 16).ok(), ..Settings::default() };
    assert_eq!(read_with(chosen, &both).unwrap().peak_bytes, 90);
    assert_has(&read_with(chosen, clean()).unwrap_err(), "no record is from the set");
    assert_has(&read(clean() + &other.text).unwrap().warnings.concat(), "--set");
}

#[test]
fn a_file_with_nothing_to_plan_for_says_why() {
    for log in ["", "Hello, world!\nerrors - 0\n"] {
        assert_has(&read(log).unwrap_err(), "record = crate::log");
    }
    assert_has(&read(clean().replace("~mp2", "~mp3")).unwrap_err(), "version 3");
    assert_has(&read(clean().replace('*', "")).unwrap_err(), "every record in it is damaged");
    let mixed = [utf16("\u{feff}build done\n", u16::to_le_bytes), clean().into_bytes()].concat();
    assert_has(&read(mixed).unwrap_err(), "Save it in one encoding");
    assert_has(&read(Log::new().text).unwrap_err(), "no request");
}

#[test]
fn logs_past_a_limit_are_refused() {
    let endless_line = Reader::default().read("zeros", io::repeat(0).take(u64::MAX)).unwrap_err();
    assert_has(&format!("{endless_line:#}"), "limit of 2 MiB a line");
    assert_has(&read("= Start\n".repeat(100_001)).unwrap_err(), "limit of 100,000 runs");
    let callers: String = (0..100_001).map(|at| format!("@ [0x{at:x}] + 0x10 0x1\n")).collect();
    assert_has(&read(callers).unwrap_err(), "limit of 100,000 different callers");

    let huge = scratch("huge.log");
    std::fs::File::create(&huge).unwrap().set_len(5 << 30).unwrap();
    let refusal = cargo_pools(&["plan", huge.to_str().unwrap()], "").err;
    std::fs::remove_file(huge).unwrap();
    assert_has(&refusal, "limit of 2 GiB");
}
