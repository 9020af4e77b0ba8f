//! What `cargo pools plan` prints, for people and as JSON.

use serde_json::{Value, json};

use crate::{
    load::Load,
    plan::{Attempt, Goal, Kind, Plans},
    words::{bytes, counted, percent},
};

/// The load, in a sentence.
pub(crate) fn load_line(load: &Load) -> String {
    let (requests, runs) = (counted(load.request_count(), "request"), counted(load.runs, "run"));
    format!("{requests} in {runs}, with at most {} live.", bytes(load.peak_bytes))
}

/// What the figures of RAM assume, in a sentence.
pub(crate) fn ram_line(plans: &Plans, goal: Goal) -> String {
    format!(
        "RAM is for {}-bit pointers, with a margin of {}%.",
        plans.pointer_width as u32, goal.margin.0
    )
}

/// A table, the notes, and the attribute as the last line.
pub fn text(load: &Load, plans: &Plans, goal: Goal) -> String {
    let row = |mark: &str, name: &str, [ram, classes, heap, share]: [&str; 4]| {
        format!("{mark:2}{name:20}{ram:>14}{classes:>9}{heap:>14}{share:>19}")
    };
    let mut lines = vec![load_line(load), ram_line(plans, goal), String::new()];
    lines.push(row("", "plan", ["RAM", "classes", "heap", "served by classes"]));
    lines.extend(plans.attempts.iter().map(|(kind, attempt)| match attempt {
        Ok(plan) => {
            let heap = plan.set.heap_bytes.map_or("-".into(), |heap| bytes(heap.into()));
            let share = percent(plan.outcome.served_by_classes(), load.request_count());
            let cells =
                [&*bytes(plan.ram_bytes), &plan.set.classes.len().to_string(), &heap, &share];
            row(if *kind == plans.chosen_kind { ">" } else { "" }, kind.name(), cells)
        }
        Err(reason) => format!("  {:20}  no plan: {reason}", kind.name()),
    }));
    lines.push(String::new());
    lines.extend(plans.notes.iter().cloned());
    lines.extend([String::new(), plans.chosen.set.to_string()]);
    lines.join("\n")
}

fn kind_key(kind: Kind) -> &'static str {
    match kind {
        Kind::Classes => "classes",
        Kind::Mixed => "mixed",
        Kind::Heap => "heap",
    }
}

fn attempt_json(load: &Load, kind: Kind, attempt: &Attempt) -> Value {
    let plan = match attempt {
        Ok(plan) => plan,
        Err(reason) => return json!({ "kind": kind_key(kind), "unavailable": reason }),
    };
    let classes = plan.set.classes.iter().zip(&plan.outcome.usage).map(|(class, usage)| {
        json!({
            "name": class.name,
            "size": class.size,
            "count": class.count,
            "reserve": class.reserve,
            "peak": usage.peak,
        })
    });
    json!({
        "kind": kind_key(kind),
        "attribute": plan.set.to_string(),
        "ram_bytes": plan.ram_bytes,
        "heap_bytes": plan.set.heap_bytes,
        "classes": classes.collect::<Value>(),
        "class_share": plan.outcome.served_by_classes() as f64 / load.request_count() as f64,
    })
}

/// One object, as `docs/reference/cargo-pools.md` describes it.
pub fn json(load: &Load, plans: &Plans, goal: Goal) -> String {
    let attempts = plans.attempts.iter().map(|(kind, attempt)| attempt_json(load, *kind, attempt));
    let all = json!({
        "attribute": plans.chosen.set.to_string(),
        "ram_bytes": plans.chosen.ram_bytes,
        "chosen": kind_key(plans.chosen_kind),
        "plans": attempts.collect::<Value>(),
        "gap_to_optimum": plans.gap_to_optimum,
        "pointer_width": plans.pointer_width as u32,
        "margin_percent": goal.margin.0,
        "runs": load.runs,
        "requests": load.request_count(),
        "peak_bytes": load.peak_bytes,
        "refusals": load.refusals.values().sum::<u64>(),
        "warnings": load.warnings,
        "notes": plans.notes,
    });
    format!("{all:#}")
}
