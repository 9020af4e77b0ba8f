//! What the terminal shows.

use super::total_of;
use crate::{
    inspect::{
        Inspection,
        reach::Reach,
        set::{Group, SetReport},
    },
    words::{bytes, counted},
};

const MAX_ROWS: usize = 20;

/// A heading and its first rows, indented.
fn list(heading: String, count: usize, rows: impl Iterator<Item = String>) -> String {
    let more =
        (count > MAX_ROWS).then(|| format!("and {} more, which `--json` lists", count - MAX_ROWS));
    rows.take(MAX_ROWS).chain(more).fold(heading, |text, row| text + "\n  " + &row)
}

fn groups(heading: String, groups: &[Group]) -> String {
    let row =
        |it: &Group| format!("{}, {}, {}", counted(it.blocks, "block"), bytes(it.bytes), it.label);
    list(heading, groups.len(), groups.iter().map(row))
}

fn paragraphs(set: &SetReport) -> Vec<String> {
    let faults = |heading: &str, was_logged: bool| {
        let faults = Vec::from_iter(set.faults.iter().filter(|it| it.was_logged == was_logged));
        list(heading.into(), faults.len(), faults.iter().map(|it| it.text.clone()))
    };
    let mut paragraphs = vec![format!("== {} ==\n{}", set.name, set.table)];
    if set.faults.iter().any(|it| it.was_logged && !set.table.contains(&it.text)) {
        paragraphs.push(faults("The firmware has found:", true));
    }
    paragraphs.push(faults(set.verdict(), false));
    paragraphs.push(groups(format!("Live: {}", total_of(set.live())), &set.by_size()));
    if let by_caller @ [_, ..] = &set.by_caller()[..] {
        paragraphs.push(groups("Live, by caller:".into(), by_caller));
    }
    let leaks = set.reached(Reach::Nothing);
    paragraphs.push(match leaks.clone().count() {
        0 => "No live block is unreachable.".into(),
        count => {
            let heading =
                format!("Unreachable, as nothing points to them: {}", total_of(leaks.clone()));
            list(heading, count, leaks.map(|block| set.line_for(block)))
        }
    });
    paragraphs.push(notes(&set.notes()));
    paragraphs
}

fn notes(notes: &[String]) -> String {
    Vec::from_iter(notes.iter().map(|note| format!("note: {note}"))).join("\n")
}

impl Inspection {
    /// For people.
    pub fn text(&self) -> String {
        let all = [self.stops.join("\n")].into_iter().chain(self.sets.iter().flat_map(paragraphs));
        Vec::from_iter(all.chain([notes(&self.notes)]).filter(|it| !it.is_empty())).join("\n\n")
    }
}
