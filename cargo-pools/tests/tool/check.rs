//! `cargo pools check`.

use cargo_pools::set::Declaration;
use pool_test_support::trace::TRACES;
use serde_json::{Value, json};

use crate::{record::*, support::*};

fn check(log: &str, arguments: &[&str]) -> Ran {
    cargo_pools(&[&["check", "-"], arguments].concat(), log)
}

/// Ten blocks of 16 bytes, from line 2 on. The last stays live.
fn ten_blocks() -> Log {
    let mut log = Log::new();
    (0..10).for_each(|slot| log.alloc(slot, 16, 4));
    (0..9).for_each(|slot| log.free(slot));
    log
}

#[test]
fn each_failure_has_its_reason_and_its_line() {
    let log = ten_blocks().text;
    for (arguments, error) in [
        (&[][..], ""),
        (&["--attribute", "a = 16x10"], ""),
        (&["--attribute", "a = 16x12", "--headroom", "20"], ""),
        (
            &["--attribute", "a = 16x7"],
            "line 9 of standard input: in the replay the set refuses 3 requests, first one for 16 B",
        ),
        (&["--attribute", "heap = 256"], "line 9 of standard input: in the replay"),
        (
            &["--attribute", "a = 16x11", "--headroom", "20"],
            "line 11 of standard input: the set has less than 20% of headroom",
        ),
        (&["--attribute", "heap = 352", "--headroom", "20"], "less than 20% of headroom"),
        (
            &["--no-leaks"],
            "line 11 of standard input: the oldest block that is still live at the end was taken here. Left are 1 block of 16 B",
        ),
    ] {
        let ran = check(&log, arguments);
        assert_eq!(
            (ran.code, ran.out.is_empty()),
            (i32::from(!error.is_empty()), !error.is_empty()),
            "{arguments:?}"
        );
        assert_has(&ran.err, error);
    }
}

#[test]
fn a_refusal_in_the_run_fails_any_set() {
    let mut log = ten_blocks();
    log.call(Kind::Refusal(request(40, 4, Source::ANYWHERE)));
    let ran = check(&log.text, &["--json"]);
    let json: Value = serde_json::from_str(&ran.out).unwrap();
    let reason = "the recorded set refused 1 request, first one for 40 B";
    assert_eq!((ran.code, &json["ok"]), (1, &json!(false)));
    assert_eq!(
        json["failures"],
        json!([{ "kind": "run", "reason": reason, "file": "standard input", "line": 21 }])
    );
}

#[test]
fn a_run_without_its_start_proves_nothing() {
    let log = String::from_iter(ten_blocks().text.split_inclusive('\n').skip(5));
    let ran = check(&log, &["--attribute", "a = 16x7"]);
    assert_eq!(ran.code, 1);
    assert_has(
        &ran.err,
        "a run starts in the middle (line 1 of standard input), so it proves nothing",
    );
    assert_eq!(check(&log, &["--attribute", "a = 16x7", "--allow-lost"]).code, 0);
}

#[test]
fn added_regions_count() {
    let mut log = Log::of(DeclaredSet { heap_bytes: 0, ..HEAP_ONLY }, &[]);
    log.call(Kind::Region { address: 0x2100_0000, bytes: 2_048 });
    log.call(Kind::Reset);
    log.alloc(0, 1_000, 4);
    assert_eq!(check(&log.text, &[]).code, 0);
    log.alloc(1, 1_000, 4);
    assert_eq!(check(&log.text, &[]).code, 1);
}

#[test]
fn a_plan_passes_with_its_margin_as_headroom() {
    let log = trace_log(TRACES[2]);
    let json: Value =
        serde_json::from_str(&cargo_pools(&["plan", "-", "--json"], &log).out).unwrap();
    for attribute in
        json["plans"].as_array().unwrap().iter().map(|it| it["attribute"].as_str().unwrap())
    {
        let codes = ["20", "60"]
            .map(|headroom| check(&log, &["--attribute", attribute, "--headroom", headroom]).code);
        assert_eq!(codes, [0, 1], "{attribute}");
    }
}

#[test]
fn an_attribute_reads_as_it_is_pasted() {
    let plain = "#[memory_pools(r#in = 16x2, rx = 1024x8 { reserve = 2 }, heap = 4KiB, debug = true { fill = false })]";
    let pasted = "#[pool_runtime::memory_pools(\r\n rx = 1KiB x 8 { reserve = 2 }, // packets\r\n r#in = 0xD x 2, heap = 4_096,\r\n \
                  lock = Lock<A, B>, c_api = \"pool_\" { diagnostics = true }, debug = true { fill = false },\r\n)]\r\nmod config {}";
    for text in [plain, pasted, &plain[2..plain.len() - 1], &plain[15..plain.len() - 2]] {
        assert_eq!(text.parse::<Declaration>().unwrap().to_string(), plain);
    }
    for (text, message) in [
        ("rx = MTU x 8", "`rx` takes numbers for its size and its count"),
        ("heap = 4kb", "`heap` takes a number"),
        ("a = 8x2, a = 16x2", "`a` stands twice"),
        ("a = 8x70000", "limit of 65535 blocks"),
        ("#[cfg(test)] heap = 4KiB", "has a `cfg`"),
        ("memory_pools(heap = 4KiB", "is not closed"),
        ("", "needs a class or a heap"),
    ] {
        let ran = check("", &["--attribute", text]);
        assert_eq!(ran.code, 2);
        assert_has(&ran.err, message);
    }
}
