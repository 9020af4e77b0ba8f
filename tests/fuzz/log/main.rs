//! Any bytes through the reader of `cargo pools`, and what it accepts through the planner.

#![no_main]

use cargo_pools::{
    log::{Reader, Settings},
    plan::{Goal, Margin, Planner},
};

/// A fuzzer never guesses a checksum, so a line that starts with `!` stands for a sound record:
/// `!NUMBER KIND FIELD...`, where a word that is no number is the text.
fn with_checksum(line: &[u8]) -> Option<Vec<u8>> {
    let line = str::from_utf8(line.strip_prefix(b"!")?).ok()?.trim_end();
    let mut words = line.split(' ');
    let (number, kind) = (words.next()?.parse::<u64>().ok()?, words.next()?);
    let addresses = usize::from("afgk".contains(kind)) + 2 * usize::from(kind == "r");
    let mut covered =
        [&2u64.to_le_bytes(), &[0; 8], &number.to_le_bytes(), kind.as_bytes()].concat();
    for (at, word) in words.enumerate() {
        match u64::from_str_radix(word, if at < addresses { 16 } else { 10 }) {
            Ok(field) => covered.extend(field.to_le_bytes()),
            Err(_) => covered.extend(word.bytes()),
        }
    }
    let add = |sum: u32, &byte: &u8| (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    Some(format!("~mp2 0000 {line} *{:08x}\n", covered.iter().fold(0x811C_9DC5, add)).into())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let lines = input.split_inclusive(|&byte| byte == b'\n');
    let log: Vec<u8> =
        lines.flat_map(|it| with_checksum(it).unwrap_or_else(|| it.into())).collect();
    let mut reader = Reader::new(Settings { allow_lost: true, ..Settings::default() });
    let Ok(load) = reader.read("log", &log[..]).and_then(|()| reader.finish()) else { return };
    // Planning is far slower than reading.
    if !input.len().is_multiple_of(8) {
        return;
    }
    let margin = Margin(20 * (load.steps.len() as u32 % 2));
    let goal = Goal { no_heap: false, max_classes: 4, margin, no_ecc: false, pointer_width: None };
    let Ok(plans) = Planner::new(&load, goal).plans(&drop) else { return };
    for plan in plans.attempts.iter().filter_map(|(_, attempt)| attempt.as_ref().ok()) {
        assert_eq!(plan.outcome.failures, 0);
        assert!(plan.set.classes.len() <= goal.max_classes);
        assert!(plan.set.classes.iter().all(|it| it.count > 0 && it.reserve <= it.count));
        assert!(!plan.set.to_string().contains(['\n', '"', '/']));
    }
});
