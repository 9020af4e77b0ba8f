//! Each kind of request gets a plan that serves it, in both versions of the log.

use cargo_pools::plan::Goal;

use crate::{record::*, support::*};

const CLASSES: Goal = Goal { no_heap: true, ..EXACT };

fn attribute(log: &str, goal: Goal) -> String {
    plans(log, goal).chosen.set.to_string()
}

/// A run of version 1 with ECC, a heap and perhaps a class, that holds blocks of these sizes.
fn version_1(class: Option<u64>, sizes: impl IntoIterator<Item = u64>) -> String {
    let set = forged_in(1, 0, 's', (&[], &[32, class.iter().len() as u64, 1 << 20, 1, 0, 5]), "");
    let class = class.map(|size| forged_in(1, 0, 'c', (&[], &[size, 8, 16, 0]), "small"));
    let alloc = |(at, size)| forged_in(1, at, 'a', (&[16 * u64::from(at)], &[size, 4, 0]), "");
    [set].into_iter().chain(class).chain((0..).zip(sizes).map(alloc)).collect()
}

#[test]
fn a_buffer_is_counted_in_the_class_that_it_will_go_to() {
    let mut log = Log::new();
    (0..120).for_each(|slot| {
        log.alloc_from(slot, if slot < 20 { 1_516 } else { 1_520 }, 4, Source::BUFFER)
    });
    assert_eq!(attribute(&log.text, CLASSES), "#[memory_pools(b1516 = 1516x20, b1520 = 1520x100)]");

    let old = version_1(None, [1_520; 20].into_iter().chain([1_524; 100]));
    assert_eq!(attribute(&old, CLASSES), "#[memory_pools(b1524 = 1524x120)]");
    let mistaken = cargo_pools(&["check", "-", "--attribute", "a = 1520x24, b = 1524x120"], &old);
    assert_has(&mistaken.err, "refuses 96 requests");
}

#[test]
fn a_box_that_is_sealed_later_gets_a_class() {
    let mut log = Log::new();
    (0..50).for_each(|slot| log.alloc(slot, 500 + 40 * slot, 4));
    assert_eq!(plans(&log.text, Goal { max_classes: 1, ..EXACT }).chosen.set.classes.len(), 1);
    log.call(Kind::Seal { address: 0x2000_0000 + 16 * 49, is_done: true });
    let old = version_1(Some(2_464), (0..50).map(|at| 500 + 40 * at));
    for log in [log.text, old] {
        for plan in
            plans(&log, EXACT).attempts.iter().filter_map(|(_, attempt)| attempt.as_ref().ok())
        {
            assert!(plan.set.classes.last().unwrap().size >= 2_460, "{}", plan.set);
        }
    }
}

#[test]
fn a_sealed_value_rules_out_no_ecc() {
    let mut log = Log::of(HEAP_ONLY, &[class("small", 16, 4, 0)]);
    log.alloc_from(0, 8, 4, Source::WAITER);
    assert_eq!(cargo_pools(&["plan", "-", "--no-ecc"], &log.text).code, 0);
    log.alloc_from(1, 8, 4, Source::A_CLASS);
    let ran = cargo_pools(&["plan", "-", "--no-ecc"], &log.text);
    assert_eq!((ran.code, &*ran.out), (1, ""));
    assert_has(
        &ran.err,
        "seals a value at line 4 of standard input, and an `EccBox` does not build",
    );
}

#[test]
fn a_private_class_gets_its_peak_and_the_margin() {
    for count in [64, 2] {
        let mut log = Log::of(HEAP_ONLY, &[class("eth", 1_536, count, count)]);
        log.alloc_from(0, 1_536, 4, Source::named(0));
        let out = cargo_pools(&["plan", "-", "--no-heap"], &log.text).out;
        assert_has(&out, "#[memory_pools(eth = 1536x2 { reserve = 2 })]");
    }
}
