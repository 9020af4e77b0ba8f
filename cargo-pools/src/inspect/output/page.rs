//! One HTML page about a device.

use maud::{Markup, html};
use pool_runtime::__private::inspect::AreaKind;

use super::{map, total_of};
use crate::{
    html::{document, prose},
    inspect::{
        Inspection,
        reach::Reach,
        set::{Group, SetReport},
    },
    words::bytes,
};

const MAX_ROWS: usize = 40;

fn more(count: usize) -> Markup {
    html! { @if count > MAX_ROWS { p.quiet { "And " (count - MAX_ROWS) " more, which " code { "--json" } " lists." } } }
}

fn groups(groups: &[Group]) -> Markup {
    html! {
        @if !groups.is_empty() {
            table {
                tr { th.text {} th { "Blocks" } th { "Bytes" } }
                @for group in groups.iter().take(MAX_ROWS) {
                    tr { td.text { (group.label) } td { (group.blocks) } td { (bytes(group.bytes)) } }
                }
            }
            (more(groups.len()))
        }
    }
}

fn maps(set: &SetReport) -> Markup {
    let leaks = Vec::from_iter(set.reached(Reach::Nothing));
    let mut areas =
        Vec::from_iter(set.areas.iter().zip(&set.area_names).filter(|it| !it.0.spans.is_empty()));
    // Only a region can fragment, so those come first.
    areas.sort_by_key(|(area, _)| !matches!(area.kind, AreaKind::Region(_)));
    html! {
        p.quiet { @for (class, meaning) in map::SHADES { span.legend { span.key.(class) {} (meaning) } " " } }
        @for (area, name) in areas {
            h3 { (name) " " span.quiet { "at " (format!("{:#x}", area.memory.start)) } }
            (map::picture(area, name, &leaks))
            p { (map::summary(area)) }
            @if let AreaKind::Region(_) = area.kind { (map::hole_sizes(area)) }
        }
    }
}

fn sections(set: &SetReport) -> Markup {
    let leaks = set.reached(Reach::Nothing);
    let faults = |was_logged| {
        let faults = Vec::from_iter(set.faults.iter().filter(|it| it.was_logged == was_logged));
        html! { @for fault in faults.iter().take(MAX_ROWS) { p.bad { (fault.text) } } (more(faults.len())) }
    };
    html! {
        section.span {
            h2 { (set.name) }
            @for note in set.notes() { p.warning { (prose(&note)) } }
            @if set.faults.iter().any(|it| it.was_logged) { p { "The firmware has found:" } (faults(true)) }
            p { (set.verdict()) } (faults(false))
            (maps(set))
            h3 { "Status" }
            .scroll { pre.table { (set.table) } }
        }
        section { h2 { "Live: " (total_of(set.live())) } (groups(&set.by_caller())) (groups(&set.by_size())) }
        section {
            h2 { "Unreachable: " (total_of(leaks.clone())) }
            @for block in leaks.clone().take(MAX_ROWS) { p { (set.line_for(block)) } }
            (more(leaks.count()))
        }
    }
}

impl Inspection {
    /// A page with a map of each class and region.
    pub fn page(&self) -> String {
        let title = format!("Inside {}", self.program_name);
        let header = html! {
            @for stop in &self.stops { p { (stop) } }
            @for warning in self.errors.iter().chain(&self.notes) { p.warning { (prose(warning)) } }
        };
        document(&title, header, html! { @for set in &self.sets { (sections(set)) } })
    }
}
