//! `cargo pools check`: whether a set serves a load.

use anyhow::{Result, ensure};
use serde_json::json;

use crate::{
    load::{Load, Place, Request, Source, Step},
    plan::{Margin, Outcome, replay},
    runtime::on_each_heap,
    set::{Account, Class, Declaration, Ecc},
    summary::load_line,
    words::{bytes, counted, printable, some_of},
};

/// A larger heap places blocks differently, so it can fail where a smaller one serves. With headroom, any of so
/// many sizes just below the limit may prove that the rest is to spare.
const HEAP_SIZES_TRIED: u32 = 64;
const HEAP_STEP_BYTES: u32 = 16;

/// What a set must do besides serving every request.
#[derive(Clone, Copy, Debug)]
pub struct Demands {
    /// What it must have on top of what the load needs.
    pub headroom: Margin,
    /// Whether nothing may be live at the end of a run.
    pub no_leaks: bool,
}

/// Why a check fails.
#[derive(Debug)]
pub struct Failure {
    /// `run`, `replay`, `headroom` or `leak`.
    pub kind: &'static str,
    /// For people.
    pub reason: String,
    /// Where it first shows.
    pub place: Place,
}

/// The replay on the real heap, at an address where it goes worst.
fn replay_for_real(load: &Load, set: &Declaration) -> Outcome {
    let (mut outcome, most_align) =
        (Outcome::default(), load.requests.iter().map(|it| it.align).max());
    on_each_heap(set.heap_bytes.unwrap_or(0), &set.options, most_align.unwrap_or(1), &mut |heap| {
        outcome = replay(load, set, |call| heap.call(call));
        outcome.failures == 0
    });
    outcome
}

fn replay_with_less(load: &Load, set: &Declaration, Margin(percent): Margin) -> Outcome {
    let less = |amount: u32| (u64::from(amount) * 100 / (100 + u64::from(percent))) as u32;
    let smaller = |class: &Class| Class {
        count: less(class.count),
        reserve: class.reserve.min(less(class.count)),
        ..class.clone()
    };
    let classes = Vec::from_iter(set.classes.iter().map(smaller));
    let with_heap =
        |heap_bytes| Declaration { classes: classes.clone(), heap_bytes, ..set.clone() };
    let outcome = replay_for_real(load, &with_heap(set.heap_bytes.map(less)));
    let Some(most) = set.heap_bytes.map(less).filter(|_| outcome.failures > 0) else {
        return outcome;
    };
    let ideal = replay(load, &with_heap(Some(most)), |_| true);
    let sizes = (1..HEAP_SIZES_TRIED).map_while(|step| most.checked_sub(step * HEAP_STEP_BYTES));
    let sizes =
        sizes.take_while(|&size| ideal.failures == 0 && u64::from(size) >= ideal.heap_peak_bytes);
    sizes
        .map(|size| replay_for_real(load, &with_heap(Some(size))))
        .find(|it| it.failures == 0)
        .unwrap_or(outcome)
}

/// What the step asked for, and did not get.
fn shortfall(load: &Load, step: usize) -> String {
    let (Step::Alloc { request, .. } | Step::Resize { request, .. }) = load.steps[step] else {
        return String::new();
    };
    let Request { size, align, source, .. } = load.requests[request as usize];
    let need = match source {
        Source::Anywhere => String::new(),
        Source::AClass | Source::SealedLater => " that is sealed, and so needs a class".into(),
        Source::PreferablyAClass => " that needs a class to fit it".into(),
        Source::Named(kept) => {
            format!(" from the class `{}`", printable(&load.kept_classes[usize::from(kept)].name))
        }
    };
    format!("one for {} with alignment {align}{need}", bytes(size.into()))
}

fn leaks(load: &Load) -> String {
    let mut live = Vec::from_iter(&load.live_at_end);
    live.sort_by_key(|(_, tally)| std::cmp::Reverse(tally.bytes));
    let groups = live.iter().map(|(caller, tally)| {
        // A stack stays whole, for `symbolize`.
        let shown =
            |caller: &str| Vec::from_iter(caller.split(' ').take(80).map(printable)).join(" ");
        let from = caller.map(|it| format!(" from {}", shown(&load.callers[it as usize])));
        format!(
            "{} of {}{}",
            counted(tally.count, "block"),
            bytes(tally.bytes),
            from.unwrap_or_default()
        )
    });
    format!(
        "the oldest block that is still live at the end was taken here. Left are {}",
        some_of(&Vec::from_iter(groups))
    )
}

/// Every kind of failure that the load meets in the set.
pub fn check(load: &Load, set: &Declaration, demands: Demands) -> Result<Vec<Failure>> {
    let most = set.options.max_heap_bytes();
    ensure!(
        set.heap_bytes <= Some(most),
        "the heap passes the limit of {} for a replay",
        bytes(most.into())
    );
    let mut failures = Vec::new();
    let mut fail =
        |kind, place: &Place, reason| failures.push(Failure { kind, reason, place: place.clone() });
    if let Some((place, size)) = &load.first_refusal {
        let count = counted(load.refusals.values().sum(), "request");
        fail(
            "run",
            place,
            format!("the recorded set refused {count}, first one for {}", bytes(*size)),
        );
    }
    if let Some(place) = load.first_seal.as_ref().filter(|_| set.options.ecc == Ecc::Off) {
        fail("replay", place, "a value is sealed, which does not build with `ecc = false`".into());
    }
    let refusals = |outcome: Outcome| {
        let step = outcome.first_failure?;
        Some((
            load.place_of(step),
            format!(
                "refuses {}, first {}",
                counted(outcome.failures, "request"),
                shortfall(load, step)
            ),
        ))
    };
    let outcome = replay_for_real(load, set);
    let recorded = load.declared.iter().flat_map(|set| &set.accounts);
    for (Account { name, .. }, &(peak, step)) in recorded.zip(outcome.account_peaks.iter().skip(1))
    {
        let limit =
            set.accounts.iter().find(|it| it.name == *name).and_then(|it| it.limit).map(u64::from);
        let needed = (peak * (100 + u64::from(demands.headroom.0))).div_ceil(100);
        if let Some(limit) = limit.filter(|&limit| limit < needed) {
            let (kind, what) = if limit < peak {
                ("replay", "is too low")
            } else {
                ("headroom", "lacks the headroom")
            };
            let reason = format!(
                "the account `{}` needs {}, so its limit of {} {what}",
                printable(name),
                bytes(peak),
                bytes(limit)
            );
            fail(kind, &load.place_of(step), reason);
        }
    }
    if let Some((place, what)) = refusals(outcome) {
        fail("replay", &place, format!("in the replay the set {what}"));
    } else if let Margin(percent @ 1..) = demands.headroom
        && let Some((place, what)) = refusals(replay_with_less(load, set, demands.headroom))
    {
        fail(
            "headroom",
            &place,
            format!(
                "the set has less than {percent}% of headroom: with that much held back, it {what}"
            ),
        );
    }
    if let Some(place) = load.first_leak.as_ref().filter(|_| demands.no_leaks) {
        fail("leak", place, leaks(load));
    }
    Ok(failures)
}

/// What is printed when there is no failure.
pub fn success_line(load: &Load, set: &Declaration, demands: Demands) -> String {
    let headroom = match demands.headroom {
        Margin(0) => String::new(),
        Margin(percent) => format!(", with {percent}% to spare"),
    };
    let leaks = if demands.no_leaks { " Nothing is live at the end." } else { "" };
    format!("{} All are served by {set}{headroom}.{leaks}", load_line(load))
}

/// One object, as `docs/reference/cargo-pools.md` describes it.
pub fn json(load: &Load, set: &Declaration, demands: Demands, failures: &[Failure]) -> String {
    let failure = |Failure { kind, reason, place }: &Failure| json!({ "kind": kind, "reason": reason, "file": place.file, "line": place.line });
    let all = json!({
        "ok": failures.is_empty(),
        "failures": Vec::from_iter(failures.iter().map(failure)),
        "attribute": set.to_string(),
        "headroom_percent": demands.headroom.0,
        "runs": load.runs,
        "requests": load.request_count(),
        "peak_bytes": load.peak_bytes,
        "warnings": load.warnings,
    });
    format!("{all:#}")
}
