//! What a plan keeps, and what it does at the edges.

use cargo_pools::plan::{Goal, Kind as PlanKind, Margin, Planner, replay};

use crate::{record::*, support::*};

const NO_HEAP: Goal = Goal { no_heap: true, ..EXACT };

fn attribute(log: &Log, goal: Goal) -> String {
    plans(&log.text, goal).chosen.set.to_string()
}

/// Many small requests, and large ones of which only one is ever live.
fn add_common_and_rare(log: &mut Log) {
    (0..100).for_each(|slot| log.alloc(slot, 16, 4));
    for size in [3_000, 900, 2_000] {
        (0..6_000 / size).for_each(|slot| log.alloc(100 + slot, size, 4));
        (0..6_000 / size).for_each(|slot| log.free(100 + slot));
    }
    (0..100).for_each(|_| (log.free(0), log.alloc(0, 16, 4)).1);
}

#[test]
fn rare_large_requests_go_to_the_heap() {
    let mut log = Log::new();
    add_common_and_rare(&mut log);
    let plans = plans(&log.text, EXACT);
    assert_eq!(plans.chosen_kind, PlanKind::Mixed);
    assert_has(&plans.chosen.set.to_string(), "(b16 = 16x100, heap = 6");
    assert_eq!(
        attribute(&log, NO_HEAP),
        "#[memory_pools(b16 = 16x100, b900 = 900x6, b3000 = 3000x3)]"
    );
}

#[test]
fn the_margin_adds_to_counts_and_to_the_heap() {
    let mut log = Log::new();
    add_common_and_rare(&mut log);
    let [exact, roomy] =
        [0, 50].map(|it| plans(&log.text, Goal { margin: Margin(it), ..EXACT }).chosen.set);
    assert_eq!(roomy.classes[0].count, 150);
    assert_eq!(
        roomy.heap_bytes,
        exact.heap_bytes.map(|bytes| (bytes * 3 / 2).next_multiple_of(16))
    );
}

#[test]
fn the_replay_refuses_a_set_that_is_one_block_short() {
    let mut log = Log::new();
    add_common_and_rare(&mut log);
    let (load, set) = (read(&log.text).unwrap(), plans(&log.text, NO_HEAP).chosen.set);
    assert_eq!(replay(&load, &set, |_| true).failures, 0);
    for at in 0..set.classes.len() {
        let mut short = set.clone();
        short.classes[at].count -= 1;
        assert!(replay(&load, &short, |_| true).failures > 0);
    }
}

#[test]
fn a_note_names_the_largest_class_if_no_planned_one_can_stand_in() {
    for (size, is_named) in [(16, true), (256, false)] {
        let mut log = Log::of(HEAP_ONLY, &[class("small", 16, 4, 0), class("frame", 256, 2, 0)]);
        log.alloc(0, size, 4);
        let notes = plans(&log.text, NO_HEAP).notes.concat();
        assert_eq!(notes.contains("no class as large as \"frame\""), is_named, "{notes}");
    }
}

#[test]
fn recorded_options_stay_where_the_attribute_takes_them() {
    let flags =
        [Flags::BURST, Flags::BEST_FIT, Flags::SPILL, Flags::WAIT, Flags::WIPE, Flags::LOCK];
    let flags = flags.into_iter().fold(HEAP_ONLY.flags, |all, flag| all.with(flag, true));
    let mut log = Log::of(
        DeclaredSet { flags, align: 32, max_chunks: 2, ..HEAP_ONLY },
        &[class("unused", 32, 1, 0)],
    );
    add_common_and_rare(&mut log);
    let plans = plans(&log.text, EXACT);
    let line = |kind| attempt(&plans, kind).unwrap().set.to_string();
    let common = "ecc = burst, spill = true, wait = true, wipe = true)]";
    assert_has(&line(PlanKind::Mixed), "(b32 = 32x100, heap = ");
    assert_has(
        &line(PlanKind::Mixed),
        &format!("align = 32, max_chunks = 2, fit = best, {common}"),
    );
    assert_has(&line(PlanKind::Classes), &format!("x3, align = 32, {common}"));
    assert_has(&line(PlanKind::Heap), "align = 32, fit = best, ecc = burst, wipe = true)]");
    assert_has(&plans.notes.concat(), "Copy `lock`");
    assert_has(&attribute(&log, Goal { no_ecc: true, ..EXACT }), "ecc = false");
}

#[test]
fn a_request_that_needs_a_class_gets_one() {
    let mut log = Log::new();
    add_common_and_rare(&mut log);
    log.alloc_from(500, 200, 4, Source::A_CLASS);
    let plans = plans(&log.text, EXACT);
    assert_has(&plans.chosen.set.to_string(), "b200 = 200x1, heap = ");
    assert_has(attempt(&plans, PlanKind::Heap).unwrap_err(), "needs a class");
}

#[test]
fn named_and_reserved_classes_stay() {
    let classes = [
        class("b16", 24, 9, 0),
        class("idle", 40, 5, 2),
        class("type", 64, 3, 3),
        class("eth", 256, 9, 2),
    ];
    let mut log = Log::of(HEAP_ONLY, &classes);
    log.alloc_from(0, 4, 4, Source::named(0));
    log.alloc_from(1, 64, 4, Source::named(2));
    log.alloc_from(2, 256, 4, Source::named(3));
    (3..6).for_each(|slot| log.alloc(slot, 256, 4));
    log.alloc_from(6, 256, 4, Source::named(3));
    log.alloc(7, 60, 4);
    (10..30).for_each(|slot| log.alloc(slot, 16, 4));
    assert_eq!(
        attribute(&log, NO_HEAP),
        "#[memory_pools(b16_n2 = 16x20, b16 = 24x1, idle = 40x3 { reserve = 2 }, b60 = 60x1, \
         r#type = 64x1 { reserve = 1 }, eth = 256x6 { reserve = 2 })]"
    );
    assert_has(&attribute(&log, Goal { margin: Margin(100), ..NO_HEAP }), "64x2 { reserve = 2 }");
    let load = read(&log.text).unwrap();
    let refusal = |max_classes| {
        Planner::new(&load, Goal { max_classes, ..NO_HEAP }).plans(&drop).unwrap_err().to_string()
    };
    assert_has(&refusal(3), "4 classes must stay");
    assert_has(&refusal(4), "raise `--classes`");
}

#[test]
fn an_alignment_past_16_goes_to_the_heap_or_raises_align() {
    let mut log = Log::new();
    add_common_and_rare(&mut log);
    log.alloc(500, 10, 64);
    assert!(!attribute(&log, EXACT).contains("align"));
    assert_has(&attribute(&log, NO_HEAP), "(b64 = 64x101, ");
    assert_has(&plans(&log.text, NO_HEAP).notes.concat(), "`align = 64`");
}

#[test]
fn a_class_past_its_limit_is_split() {
    let mut log = Log::new();
    (0..70_000).for_each(|slot| log.alloc(slot, 4, 4));
    assert_eq!(attribute(&log, NO_HEAP), "#[memory_pools(b4 = 4x65535, b4_n2 = 4x4465)]");
}

#[test]
fn a_reset_frees_everything_and_a_region_keeps_the_heap() {
    let mut log = Log::new();
    log.call(Kind::Region { address: 64, bytes: 4_096 });
    for _ in 0..2 {
        (0..5).for_each(|slot| log.alloc(slot, 8, 8));
        log.call(Kind::Reset);
    }
    assert_eq!(attribute(&log, NO_HEAP), "#[memory_pools(b8 = 8x5, heap = 0)]");
}

#[test]
fn a_refused_request_is_planned_for_unless_it_is_absurd() {
    let mut log = Log::new();
    log.alloc(0, 8, 8);
    log.call(Kind::Refusal(request(8, 8, Source::ANYWHERE)));
    log.call(Kind::Refusal(request(1 << 30, 8, Source::ANYWHERE)));
    assert_eq!(attribute(&log, NO_HEAP), "#[memory_pools(b8 = 8x2)]");
    assert_has(
        &read(&log.text).unwrap().warnings[0],
        "refused 2 requests, so the plan may be too small",
    );
}

#[test]
fn a_load_that_no_set_can_hold_is_an_error() {
    let mut log = Log::new();
    (0..16).for_each(|slot| log.alloc(slot, 110 << 20, 8));
    let error =
        Planner::new(&read(&log.text).unwrap(), EXACT).plans(&drop).unwrap_err().to_string();
    assert_has(&error, "classes alone: it passes the limit of 1.5 GiB");
    assert_has(&error, "--no-ecc");
}
