//! An area as rows of cells, and the sizes of its holes.

use std::{collections::BTreeMap, fmt::Write};

use maud::{Markup, html};
use pool_runtime::__private::inspect::{Area, AreaKind, Block, Use};

use crate::words::{bytes, counted, percent};

const COLUMNS: u32 = 256;
const MAX_ROWS: u32 = 8;
/// No cell of a region stands for less, so a small one has fewer rows.
const MIN_CELL_BYTES: u32 = 4;

/// The classes of `style.css`, with what each stands for.
pub(super) const SHADES: [(&str, &str); 6] = [
    ("free", "free"),
    ("mixed", "partly used"),
    ("used", "used"),
    ("chunk", "a class's chunk"),
    ("leak", "unreachable"),
    ("unknown", "unknown"),
];
const FREE: usize = 0;
const MIXED: usize = 1;
const LEAK: usize = 4;

const fn shade_of(state: Use) -> usize {
    match state {
        Use::Free => FREE,
        Use::Used => 2,
        Use::Chunk => 3,
        Use::Unknown => 5,
    }
}

/// A cell that has several things shows the one that matters most.
fn cells(area: &Area, count: u32, leaks: &[&Block]) -> Vec<usize> {
    let start = area.spans.first().map_or(0, |span| span.address);
    let total = u64::from(total_bytes(area)).max(1);
    let cell_of = |address: u32| (u64::from(address - start) * u64::from(count) / total) as usize;
    let mut cells = vec![None::<usize>; count as usize];
    for span in &area.spans {
        let has_leak = || {
            let first = leaks.get(leaks.partition_point(|it| it.address < span.address));
            first.is_some_and(|it| it.address - span.address < span.bytes)
        };
        let shade = if span.state == Use::Used && has_leak() { LEAK } else { shade_of(span.state) };
        let (first, end) = (cell_of(span.address), cell_of(span.address + span.bytes));
        for cell in &mut cells[first..end.max(first + 1)] {
            *cell = Some(match *cell {
                Some(other)
                    if other != shade && other.max(shade) < LEAK && other.min(shade) <= MIXED =>
                {
                    MIXED
                }
                other => other.map_or(shade, |other| other.max(shade)),
            });
        }
    }
    cells.into_iter().map(|cell| cell.unwrap_or(FREE)).collect()
}

fn total_bytes(area: &Area) -> u32 {
    area.spans.iter().map(|span| span.bytes).sum()
}

/// `leaks` are in the order of their addresses.
pub(super) fn picture(area: &Area, name: &str, leaks: &[&Block]) -> Markup {
    let (columns, rows) = match area.kind {
        AreaKind::Region(_) => {
            (COLUMNS, (total_bytes(area) / MIN_CELL_BYTES / COLUMNS).clamp(1, MAX_ROWS))
        }
        _ => ((area.spans.len() as u32).clamp(1, COLUMNS), 1),
    };
    let mut paths = SHADES.map(|_| String::new());
    for (y, row) in cells(area, columns * rows, leaks).chunks(columns as usize).enumerate() {
        // A few blocks are drawn apart, so that they can be counted.
        let (is_few, mut x) = (columns <= COLUMNS / 4, 0);
        for run in row.chunk_by(|a, b| a == b && !is_few) {
            let width = run.len() as f32 - if is_few { columns as f32 / 400.0 } else { 0.0 };
            let _ = write!(paths[run[0]], "M{x} {y}h{width}v.9h-{width}z");
            x += run.len();
        }
    }
    html! {
        svg.map role="img" aria-label={ "A map of " (name) } viewBox={ "0 0 " (columns) " " (rows) }
            preserveAspectRatio="none" style={ "height:" (18 * rows) "px" } {
            @for ((class, _), path) in SHADES.iter().zip(paths) { @if !path.is_empty() { path class=(class) d=(path) {} } }
        }
    }
}

/// Blocks in the quarantine count as free, so holes can touch.
fn holes(area: &Area) -> Vec<u64> {
    let runs =
        area.spans.chunk_by(|a, b| a.state == b.state).filter(|run| run[0].state == Use::Free);
    runs.map(|run| run.iter().map(|span| u64::from(span.bytes)).sum()).collect()
}

pub(super) fn summary(area: &Area) -> String {
    let count = |state| area.spans.iter().filter(|span| span.state == state).count() as u64;
    let (holes, total) = (holes(area), total_bytes(area).into());
    let (free, largest) = (holes.iter().sum(), holes.iter().copied().max().unwrap_or(0));
    match area.kind {
        AreaKind::Region(_) if free == 0 => format!("None of {} is free.", bytes(total)),
        AreaKind::Region(_) => format!(
            "{} of {} are free, in {}. The largest has {}, which is {} of them.",
            bytes(free),
            bytes(total),
            counted(holes.len() as u64, "hole"),
            bytes(largest),
            percent(largest, free)
        ),
        _ => {
            format!("{} of {} in use.", count(Use::Used), counted(area.spans.len() as u64, "block"))
        }
    }
}

/// A bar for the free bytes in the holes of each size, by powers of two.
pub(super) fn hole_sizes(area: &Area) -> Markup {
    let mut by_power = BTreeMap::<u32, (u64, u64)>::new();
    for size in holes(area) {
        let (count, total) = by_power.entry(size.ilog2()).or_default();
        (*count, *total) = (*count + 1, *total + size);
    }
    let free: u64 = by_power.values().map(|it| it.1).sum();
    html! {
        @if free > 0 {
            table.holes {
                tr { th.text { "Holes from" } th { "Count" } th { "Bytes" } th.share-of-free { "Share of the free bytes" } }
                @for (power, (count, total)) in by_power {
                    tr {
                        td.text { (bytes(1 << power)) } td { (count) } td { (bytes(total)) }
                        td.share-of-free { .track { span.free style={ "width:" (percent(total, free)) } {} } }
                    }
                }
            }
        }
    }
}
