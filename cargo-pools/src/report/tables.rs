//! The report's tables. `maud` escapes all that goes into them.

use std::cmp::Reverse;

use indicatif::HumanCount;
use maud::{Markup, html};

use crate::{
    load::Load,
    plan::{Plan, Usage},
    set::Class,
    symbols::PrintedStack,
    words::{bytes, counted, percent, printable},
};

const MAX_ROWS: usize = 30;
const MAX_RANKS: usize = 10;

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

/// A site's path and its function were each cut to length already.
fn caller_cell(load: &Load, caller: Option<u32>) -> Markup {
    let shown = |caller: &str| Vec::from_iter(caller.splitn(4, ' ').map(printable)).join(" ");
    html! {
        @match caller {
            Some(caller) => td.text { code { (shown(&load.callers[caller as usize])) } },
            None => td.text.quiet { "not recorded" },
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
                    (caller_cell(load, *caller))
                    @for figure in figures { td { (figure) } }
                }
            }
        } }
        @if rows.len() > MAX_ROWS { p.quiet { "And " (counted((rows.len() - MAX_ROWS) as u64, "more row")) "." } }
        @if load.callers.is_empty() { p.quiet { "Record with " code { "debug = true" } " to see callers." } }
    }
}

/// The callers that have most of something, with their shares of it.
fn ranking(
    load: &Load,
    title: &str,
    figures: impl Iterator<Item = (Option<u32>, u64)>,
    show: fn(u64) -> String,
) -> Markup {
    let mut rows = Vec::from_iter(figures.filter(|&(_, figure)| figure > 0));
    rows.sort_by_key(|&(_, figure)| Reverse(figure));
    let whole = rows.iter().fold(0u64, |sum, (_, figure)| sum.saturating_add(*figure));
    html! {
        h3 { (title) }
        @if rows.is_empty() { p { "None." } }
        @else {
            table.ranking {
                @for &(caller, figure) in rows.iter().take(MAX_RANKS) {
                    tr {
                        (caller_cell(load, caller))
                        td.figure { (show(figure)) }
                        td.gauge { span.track { span.classes style=(width_style(figure, whole)) {} } }
                    }
                }
            }
        }
        @if rows.len() > MAX_RANKS { p.quiet { "And " (counted((rows.len() - MAX_RANKS) as u64, "more site")) "." } }
    }
}

pub(super) fn call_sites(load: &Load) -> Markup {
    let uses = || load.caller_uses.iter();
    html! {
        @if load.callers.iter().any(|caller| caller.parse::<PrintedStack>().is_ok()) {
            p.quiet { "Pass " code { "--elf" } " with the program, to see a line for each stack." }
        }
        (ranking(load, "bytes at the peak", uses().map(|(caller, it)| (*caller, it.bytes_at_peak)), bytes))
        (ranking(load, "bytes left at the end", load.live_at_end.iter().map(|(caller, it)| (*caller, it.bytes)), bytes))
        (ranking(load, "calls", uses().map(|(caller, it)| (*caller, it.calls)), |calls| HumanCount(calls).to_string()))
    }
}

/// `plan` is the set whose charges are shown.
pub(super) fn accounts(load: &Load, plan: &Plan) -> Markup {
    let named = plan
        .set
        .accounts
        .iter()
        .zip(1..)
        .map(|(it, number)| (printable(&it.name), it.limit, number));
    html! { .scroll { table {
        tr { th.text { "account" } th { "limit" } th { "peak" } th { "calls" } th { "over its limit" } th { "left at the end" } }
        @for (name, limit, number) in named.chain([("other".into(), None, 0)]) {
            @let used = load.account_uses.get(&number).copied().unwrap_or_default();
            tr {
                td.text { (name) }
                td { (limit.map_or("none".into(), |it| bytes(it.into()))) }
                td { (bytes(plan.outcome.account_peaks.get(usize::from(number)).map_or(0, |it| it.0))) }
                td { (HumanCount(used.calls)) }
                td.bad[used.over_limit > 0] { (HumanCount(used.over_limit)) }
                td { (bytes(used.bytes_at_end)) }
            }
        }
    } } }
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
