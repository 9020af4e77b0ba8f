//! The report's tables. `maud` escapes all that goes into them.

use std::cmp::Reverse;

use indicatif::HumanCount;
use maud::{Markup, html};

use crate::{
    load::Load,
    plan::{Plan, Usage},
    set::Class,
    words::{bytes, counted, percent, printable},
};

const MAX_ROWS: usize = 30;

fn width_style(part: u64, whole: u64) -> String {
    format!("width:{}", percent(part, whole))
}

/// One row of the comparison: a bar of the set's RAM, on a scale that ends at `most_bytes`.
pub(super) fn ram_bar(
    name: &str,
    plan: &Plan,
    is_chosen: bool,
    most_bytes: u64,
    load: &Load,
) -> Markup {
    let heap_bytes = u64::from(plan.set.heap_bytes.unwrap_or(0));
    let rest = if plan.set.classes.is_empty() { "heap" } else { "classes" };
    html! {
        .ram.chosen[is_chosen] {
            span.name { (name) @if is_chosen { " " span.badge { "best" } } }
            span.track {
                span class=(rest) style=(width_style(plan.ram_bytes.saturating_sub(heap_bytes), most_bytes)) {}
                span.heap style=(width_style(heap_bytes, most_bytes)) {}
            }
            span.total { (bytes(plan.ram_bytes)) }
            span.share { (percent(plan.outcome.served_by_classes(), load.request_count())) " by classes" }
        }
    }
}

fn class_row(class: &Class, usage: &Usage) -> Markup {
    html! {
        tr {
            td.text { (printable(&class.name)) }
            td { (HumanCount(class.size.into())) }
            td { (HumanCount(class.count.into())) }
            td { (HumanCount(usage.peak.into())) }
            td { (bytes(class.bytes() - usage.bytes_at_peak)) }
            td.gauge { span.track { span.classes style=(width_style(usage.bytes_at_peak, class.bytes())) {} } }
        }
    }
}

pub(super) fn classes(plan: &Plan, load: &Load) -> Markup {
    let rest = load.request_count() - plan.outcome.served_by_classes() - plan.outcome.failures;
    html! {
        @if !plan.set.classes.is_empty() {
            .scroll { table {
                tr { th.text { "class" } th { "size" } th { "count" } th { "peak" } th { "waste" } th.gauge { "used" } }
                @for (class, usage) in plan.set.classes.iter().zip(&plan.outcome.usage) { (class_row(class, usage)) }
            } }
        }
        @match plan.set.heap_bytes {
            None => {},
            Some(0) => p { "A heap of added regions gets " (counted(rest, "request")) "." },
            Some(size) => p { "A heap of " (bytes(size.into())) " gets " (counted(rest, "request")) "." },
        }
        @if plan.outcome.failures > 0 {
            p.bad { (counted(plan.outcome.failures, "request")) " found no block." }
        }
    }
}

/// A table of callers, each with two figures, cut to its first rows.
fn by_caller(load: &Load, heads: [&str; 2], rows: &[(Option<u32>, [String; 2])]) -> Markup {
    html! {
        .scroll { table {
            tr { th.text { "caller" } @for head in heads { th { (head) } } }
            @for (caller, figures) in rows.iter().take(MAX_ROWS) {
                tr {
                    @match caller {
                        Some(caller) => td.text { code { (printable(&load.callers[*caller as usize])) } },
                        None => td.text.quiet { "not recorded" },
                    }
                    @for figure in figures { td { (figure) } }
                }
            }
        } }
        @if rows.len() > MAX_ROWS { p.quiet { "And " (counted((rows.len() - MAX_ROWS) as u64, "more row")) "." } }
        @if load.callers.is_empty() { p.quiet { "Record with " code { "debug = true" } " to see callers." } }
    }
}

pub(super) fn refusals(load: &Load) -> Markup {
    let mut refusals = Vec::from_iter(&load.refusals);
    refusals.sort_by_key(|(_, times)| Reverse(**times));
    let rows = refusals
        .iter()
        .map(|(it, times)| (it.caller, [bytes(it.size), HumanCount(**times).to_string()]));
    html! {
        @if refusals.is_empty() { p { "None: every request was served." } }
        @else { (by_caller(load, ["size", "times"], &Vec::from_iter(rows))) }
    }
}

pub(super) fn live_at_end(load: &Load) -> Markup {
    let mut live = Vec::from_iter(&load.live_at_end);
    live.sort_by_key(|(_, tally)| Reverse(tally.bytes));
    let rows = live
        .iter()
        .map(|(caller, it)| (**caller, [HumanCount(it.count).to_string(), bytes(it.bytes)]));
    html! {
        @if live.is_empty() { p { "Nothing: every block was freed." } }
        @else { (by_caller(load, ["blocks", "bytes"], &Vec::from_iter(rows))) }
    }
}
