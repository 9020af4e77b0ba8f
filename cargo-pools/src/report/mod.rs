//! One HTML page about a load and its plans. It has no script, and loads nothing.

mod charts;
mod series;
mod tables;

use std::cmp::Reverse;

use anyhow::Result;
use maud::{Markup, PreEscaped, html};

use self::series::Timeline;
use crate::{
    html::{document, prose},
    load::Load,
    plan::{Goal, Kind, MIN_CLASS_PERCENT, Plan, Planner, Plans},
    summary,
    words::{bytes, percent, printable, some_of},
};

/// A chart is drawn at two widths, so that its text keeps its size on a narrow window.
const WIDE: u32 = 1_040;
const HALF: u32 = 495;
const NARROW: u32 = 330;
const MIN_CHARTED_CLASSES: usize = 12;

fn figure(description: &str, width: u32, draw: impl Fn(u32) -> Result<String>) -> Result<Markup> {
    let middle = (width > HALF).then(|| draw(WIDE.midpoint(NARROW))).transpose()?;
    Ok(html! {
        figure role="img" aria-label=(description) {
            .wide.full[middle.is_some()] { (PreEscaped(draw(width)?)) }
            @if let Some(middle) = middle { .middle { (PreEscaped(middle)) } }
            .narrow { (PreEscaped(draw(NARROW)?)) }
        }
    })
}

fn answer(load: &Load, plans: &Plans, declared: Option<&Plan>, goal: Goal) -> Markup {
    let found = plans.attempts.iter().filter_map(|(_, attempt)| attempt.as_ref().ok());
    let most_bytes = found.chain(declared).map(|plan| plan.ram_bytes).max().unwrap_or(0);
    html! {
        section.span {
            h2 { "Paste this: " (plans.chosen_kind.name()) ", in " (bytes(plans.chosen.ram_bytes)) }
            pre { (plans.chosen.set) }
            @if let Some(declared) = declared { (tables::ram_bar("as declared", declared, false, most_bytes, load)) }
            @for (kind, attempt) in &plans.attempts {
                @match attempt {
                    Ok(plan) => (tables::ram_bar(kind.name(), plan, *kind == plans.chosen_kind, most_bytes, load)),
                    Err(reason) => .ram { span.name { (kind.name()) } span.reason { "No plan: " (prose(reason)) "." } },
                }
            }
            p.quiet {
                span.key.classes {} "classes " span.key.heap {} "heap. " (summary::ram_line(plans, goal))
                @if !goal.no_heap { " The best takes the least of those whose classes serve " (MIN_CLASS_PERCENT) "% of the requests." }
            }
            @for note in &plans.notes { p.quiet { (prose(note)) } }
        }
    }
}

fn sizes(load: &Load) -> Result<Markup> {
    let by_size = series::requests_by_size(load);
    let by_power = series::requests_by_power(&by_size);
    let mut commonest = Vec::from_iter(by_size);
    commonest.sort_by_key(|&(_, count)| Reverse(count));
    let share = |&(size, count): &(u32, u64)| {
        format!("{} ({})", bytes(size.into()), percent(count, load.request_count()))
    };
    Ok(html! {
        section {
            h2 { "Sizes asked for" }
            (figure("Requests by size", HALF, |width| charts::sizes(&by_power, width))?)
            p.quiet { "Commonest: " (Vec::from_iter(commonest.iter().take(4).map(share)).join(", ")) "." }
        }
    })
}

fn class_counts(planner: &Planner, plans: &Plans, goal: Goal) -> Result<Markup> {
    let mut ram = planner.ram_by_class_count(goal.max_classes.max(MIN_CHARTED_CLASSES));
    let planned = plans
        .attempts
        .iter()
        .find(|(kind, _)| *kind == Kind::Classes)
        .and_then(|it| it.1.as_ref().ok());
    // The plan had the longer search. And a limit allows all that a lower one does.
    let mut least = u64::MAX;
    for (count, ram_bytes) in &mut ram {
        least = planned
            .filter(|_| *count == goal.max_classes)
            .map_or(least.min(*ram_bytes), |plan| plan.ram_bytes);
        *ram_bytes = least;
    }
    Ok(html! {
        section {
            h2 { "RAM against the number of classes" }
            @if ram.is_empty() { p { "So few classes cannot serve this load alone." } }
            @else {
                (figure("RAM for each number of classes", HALF, |width| charts::ram_by_class_count(&ram, goal.max_classes, width))?)
                p.quiet { "For classes alone. " code { "--classes" } " sets the limit." }
            }
        }
    })
}

fn sets(load: &Load, plans: &Plans, declared: Option<&Plan>) -> Markup {
    let found = plans
        .attempts
        .iter()
        .filter_map(|(kind, attempt)| Some((kind.name(), attempt.as_ref().ok()?)));
    let mut all =
        Vec::from_iter(declared.map(|plan| ("as declared", plan)).into_iter().chain(found));
    // The declared set stands beside the chosen one.
    all.sort_by_key(|&(name, _)| name != "as declared" && name != plans.chosen_kind.name());
    html! {
        section.span {
            h2 { "Each set's classes" }
            p.quiet { "The peak is in blocks. The waste is what held no requested byte at that peak." }
            .sets { @for (name, plan) in all {
                div {
                    h3 {
                        (name) ": " (bytes(plan.ram_bytes))
                        @if name == plans.chosen_kind.name() { " " span.badge { "best" } }
                    }
                    (tables::classes(plan, load))
                }
            } }
        }
    }
}

/// The page for the logs with these names.
pub fn page(
    names: &[String],
    load: &Load,
    planner: &Planner,
    plans: &Plans,
    goal: Goal,
) -> Result<String> {
    let names = some_of(&Vec::from_iter(names.iter().map(|name| printable(name))));
    let (declared, timeline) = (planner.declared(), Timeline::of(load));
    let header = html! {
        p { (summary::load_line(load)) }
        @for warning in &load.warnings { p.warning { strong { "Warning: " } (prose(warning)) "." } }
    };
    let sections = html! {
        (answer(load, plans, declared.as_ref(), goal))
        section.span {
            h2 { "Live bytes over time" }
            (figure("Live bytes over time, with the peak marked", WIDE, |width| charts::live_bytes(&timeline, width))?)
        }
        (sizes(load)?)
        (class_counts(planner, plans, goal)?)
        (sets(load, plans, declared.as_ref()))
        @if let Some(declared) = declared.as_ref().filter(|it| !it.set.accounts.is_empty()) {
            section.span { h2 { "Accounts" } (tables::accounts(load, declared)) }
        }
        @if !load.callers.is_empty() { section.span { h2 { "Call sites" } (tables::call_sites(load)) } }
        section { h2 { "Refusals" } (tables::refusals(load)) }
        section {
            h2 { "Still live at the end" @if load.runs > 1 { ", over all runs" } }
            (tables::live_at_end(load))
        }
    };
    Ok(document(&format!("Memory of {names}"), header, sections))
}
