//! Classes alone are the optimum.

use cargo_pools::{
    plan::{Goal, Kind, Margin},
    runtime::ram_bytes,
    set::{Class, Declaration, PointerWidth},
};
use pool_test_support::trace::TRACES;

use crate::support::*;

/// With 8 classes and ECC on 32 bits, from a separate program that tries every range of sizes.
const OPTIMA: [u64; 4] = [64_206, 84_304, 93_126, 78_442];

#[test]
fn the_traces_get_their_known_optima() {
    for (trace, optimum) in TRACES.into_iter().zip(OPTIMA) {
        let goal = Goal { pointer_width: Some(PointerWidth::Bits32), ..EXACT };
        let plans = plans(&trace_log(trace), goal);
        let [classes, mixed, heap] = [Kind::Classes, Kind::Mixed, Kind::Heap]
            .map(|it| attempt(&plans, it).unwrap().ram_bytes);
        println!(
            "{}: optimum {optimum}, classes {classes}, mixed {mixed}, heap {heap}",
            trace.name
        );
        assert!(classes.abs_diff(optimum) <= optimum / 200, "{}: {classes}", trace.name);
        assert_eq!(plans.gap_to_optimum, 0.0);
        assert_eq!(plans.chosen.ram_bytes, classes.min(mixed));
        let requests = read(trace_log(trace)).unwrap().request_count();
        assert!(10 * plans.chosen.outcome.served_by_classes() >= 9 * requests);
    }
}

/// A slot, and the size and alignment that it gets, or nothing for a free.
type Call = (usize, Option<(u32, u32)>);

const MAX_SIZE: u32 = 72;
const SLOTS: usize = 24;

fn random_calls(random: &mut fastrand::Rng) -> (Vec<Call>, String) {
    let aligns: &[u32] = [&[4][..], &[8], &[1, 8], &[2, 8, 16], &[4, 16]][random.usize(..5)];
    let kinds: Vec<(u32, u32)> = (0..random.usize(2..12))
        .map(|_| (random.u32(..=MAX_SIZE), aligns[random.usize(..aligns.len())]))
        .collect();
    let (mut log, mut is_live, mut calls) = (Log::new(), [false; SLOTS], Vec::new());
    for at in 0..random.usize(5..120) {
        // The common kinds drift, so that classes peak at different times.
        let (slot, (size, align)) =
            (random.usize(..SLOTS), kinds[(at / 16 + random.usize(..3)) % kinds.len()]);
        let frees = is_live[slot] && random.u8(..4) > 0;
        match (frees, is_live[slot]) {
            (true, _) => log.free(slot),
            (false, true) => log.resize(slot, size as usize, align as usize),
            (false, false) => log.alloc(slot, size as usize, align as usize),
        }
        is_live[slot] = !frees;
        calls.push((slot, (!frees).then_some((size, align))));
    }
    (calls, log.text)
}

/// The classes of these sizes that serve the calls, where a resize takes and then frees.
fn counted(sizes: &[u32], calls: &[Call], margin: u32) -> Option<Vec<Class>> {
    let align_of = |size: u32| 1 << size.trailing_zeros().min(4);
    let (mut live, mut peak, mut held) =
        (vec![0; sizes.len()], vec![0u32; sizes.len()], [None; SLOTS]);
    for &(slot, request) in calls {
        let fitting =
            |(size, align)| sizes.iter().position(|&it| it >= size && align_of(it) >= align);
        let new = request.map_or(Some(None), |request| fitting(request).map(Some))?;
        let old = std::mem::replace(&mut held[slot], new);
        if new != old {
            new.into_iter()
                .for_each(|at| (live[at], peak[at]) = (live[at] + 1, peak[at].max(live[at] + 1)));
            old.into_iter().for_each(|at| live[at] -= 1);
        }
    }
    let class = |(&size, peak): (&u32, u32)| {
        let count = (peak * (100 + margin)).div_ceil(100);
        Class { name: String::new(), size, count, align: align_of(size), reserve: 0 }
    };
    Some(sizes.iter().zip(peak).map(class).collect())
}

/// Such a block stays where it is if its address happens to suit, so a plan counts it in two classes.
fn raises_an_alignment(calls: &[Call]) -> bool {
    let mut held = [None; SLOTS];
    calls.iter().any(|&(slot, new)| {
        std::mem::replace(&mut held[slot], new).zip(new).is_some_and(|(old, new)| old.1 < new.1)
    })
}

/// Sixteen sets in one have no padding, which the optimum leaves aside.
fn unpadded_bytes(classes: &[Class]) -> u64 {
    let classes = classes.iter().cycle().take(16 * classes.len()).cloned().collect();
    ram_bytes(&Declaration { classes, ..Declaration::default() }, PointerWidth::Bits32)
}

fn brute_force(sizes: &mut Vec<u32>, more: usize, calls: &[Call], margin: u32) -> u64 {
    let mut least =
        counted(sizes, calls, margin).map_or(u64::MAX, |classes| unpadded_bytes(&classes));
    for size in (sizes.last().unwrap_or(&0) + 4..=MAX_SIZE + 24).step_by(4).filter(|_| more > 0) {
        sizes.push(size);
        least = least.min(brute_force(sizes, more - 1, calls, margin));
        sizes.pop();
    }
    least
}

fn agrees_with_brute_force(logs: u64, most_classes: usize) {
    let mut beats_powers_of_two = 0;
    for seed in 0..logs {
        let mut random = fastrand::Rng::with_seed(seed);
        let (calls, log) = random_calls(&mut random);
        let (max_classes, margin) = (random.usize(1..=most_classes), [0, 0, 20][random.usize(..3)]);
        let goal = Goal {
            no_heap: true,
            max_classes,
            margin: Margin(margin),
            pointer_width: Some(PointerWidth::Bits32),
            ..EXACT
        };
        let plans = plans(&log, goal);
        let classes = plans.chosen.set.classes;
        let least = brute_force(&mut Vec::new(), max_classes, &calls, margin);
        if plans.gap_to_optimum == 0.0 {
            assert_eq!(unpadded_bytes(&classes), least, "seed {seed}: {classes:?}");
        } else {
            let promised = unpadded_bytes(&classes) as f64 * (1.0 - plans.gap_to_optimum);
            assert!(
                raises_an_alignment(&calls) && promised <= least as f64,
                "seed {seed}: {classes:?}"
            );
        }
        let powers = counted(&[16, 32, 64, 128][4 - max_classes..], &calls, margin).unwrap();
        beats_powers_of_two += u64::from(least < unpadded_bytes(&powers));
    }
    assert!(
        beats_powers_of_two > logs / 2,
        "the logs are too easy to tell a guess from the optimum"
    );
}

#[test]
fn brute_force_agrees_on_small_random_logs() {
    agrees_with_brute_force(150, 3);
}

#[test]
#[ignore = "a longer campaign"]
fn brute_force_agrees_on_many_random_logs() {
    agrees_with_brute_force(3_000, 4);
}
