//! Draws a status in plain ASCII, within 80 columns.

use core::fmt::{self, Write};

use super::{ClassStatus, HeapStatus, View};

const LINE_WIDTH: usize = 80;
const HEADINGS: [&str; 6] = ["size", "total", "used", "free", "peak", "failed"];
const MAX_BAR: usize = 20;
const MIN_BAR: usize = 5;
/// A space, the bar's brackets, and " 100%".
const AROUND_BAR: usize = 9;

/// The figures under `HEADINGS`. A row in bytes has no block size.
#[derive(Clone, Copy)]
struct Row<'a> {
    name: &'a str,
    size: Option<usize>,
    figures: [usize; 5],
}

impl<'a> Row<'a> {
    fn of_class(class: &ClassStatus) -> Self {
        let figures = [class.total, class.used, class.free, class.peak, class.failed];
        Self { name: class.name, size: Some(class.block_size), figures }
    }

    fn of_heap(name: &'a str, heap: &HeapStatus) -> Self {
        Self {
            name,
            size: None,
            figures: [heap.total, heap.used, heap.free, heap.peak, heap.failed],
        }
    }

    /// The sum of the classes, in blocks or in bytes.
    fn of_sum(
        name: &'a str,
        classes: &[ClassStatus],
        weight: impl Fn(&ClassStatus) -> usize,
    ) -> Self {
        let mut figures = [0usize; 5];
        for class in classes {
            let weights = [weight(class), weight(class), weight(class), weight(class), 1];
            for ((sum, figure), weight) in
                figures.iter_mut().zip(Self::of_class(class).figures).zip(weights)
            {
                *sum = sum.saturating_add(figure.saturating_mul(weight));
            }
        }
        Self { name, size: None, figures }
    }
}

struct Columns {
    name: usize,
    numbers: [usize; 6],
    /// 0 if the figures leave no room for one.
    bar: usize,
}

impl Columns {
    fn fitting<'a>(rows: impl Iterator<Item = Row<'a>>) -> Self {
        let digits = |number: usize| number.checked_ilog10().unwrap_or(0) as usize + 1;
        let (mut name, mut numbers) = ("class".len(), HEADINGS.map(|heading| heading.len().max(5)));
        for row in rows {
            name = name.max(row.name.chars().count());
            for (width, number) in
                numbers.iter_mut().zip(row.size.or(Some(0)).into_iter().chain(row.figures))
            {
                *width = digits(number).max(*width);
            }
        }
        let padding = if name + numbers.iter().sum::<usize>() <= 52 { 2 } else { 1 };
        let numbers = numbers.map(|width| width + padding);
        let room = LINE_WIDTH.saturating_sub(numbers.iter().sum());
        let name = name.min(room).max(5);
        let bar = room.saturating_sub(name + AROUND_BAR).min(MAX_BAR);
        Self { name, numbers, bar: if bar < MIN_BAR { 0 } else { bar } }
    }

    fn write_headings(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<1$}", "class", self.name)?;
        for (heading, width) in HEADINGS.into_iter().zip(self.numbers) {
            write!(f, "{heading:>width$}")?;
        }
        f.write_str(if self.bar > 0 { "  usage\n" } else { "\n" })
    }

    fn write_row(&self, f: &mut fmt::Formatter<'_>, row: Row<'_>, unit: &str) -> fmt::Result {
        let [size_width, widths @ ..] = self.numbers;
        write!(f, "{:<1$.1$}", row.name, self.name)?;
        match row.size {
            Some(size) => write!(f, "{size:>size_width$}")?,
            None => write!(f, "{unit:>size_width$}")?,
        }
        for (figure, width) in row.figures.into_iter().zip(widths) {
            write!(f, "{figure:>width$}")?;
        }
        if self.bar > 0 {
            self.write_bar(f, row)?;
        }
        f.write_char('\n')
    }

    /// `#` is in use, `-` has been, and `.` never was. Any use shows, and only a full row is full.
    fn write_bar(&self, f: &mut fmt::Formatter<'_>, row: Row<'_>) -> fmt::Result {
        let [total, used, _, peak, _] = row.figures;
        let share = |part: usize, of: usize| match part {
            0 => 0,
            _ if part >= total => of,
            _ => {
                // Dropping low bits keeps the product in range without 64-bit division.
                let shift = total.ilog2().saturating_sub(20);
                ((part >> shift) * of / (total >> shift)).max(1).min(of - 1)
            }
        };
        let (used_cells, peak_cells) = (share(used, self.bar), share(peak, self.bar));
        let cells = (0..self.bar).map(|cell| match cell {
            _ if cell < used_cells => '#',
            _ if cell < peak_cells => '-',
            _ => '.',
        });
        let bar: heapless::String<MAX_BAR> = cells.collect();
        write!(f, "  [{bar}]{:>4}%", share(used, 100))
    }
}

pub(crate) fn write(f: &mut fmt::Formatter<'_>, status: View<'_>, heap_name: &str) -> fmt::Result {
    write_figures(f, status, heap_name)?;
    write_faults(f, status)
}

pub(crate) fn write_figures(
    f: &mut fmt::Formatter<'_>,
    status: View<'_>,
    heap_name: &str,
) -> fmt::Result {
    let classes = status.classes;
    let sums = (classes.len() > 1).then(|| {
        [
            (Row::of_sum("total", classes, |_| 1), ""),
            (Row::of_sum("total", classes, |class| class.block_size), "bytes"),
        ]
    });
    let heap = status.heap.map(|heap| (Row::of_heap(heap_name, &heap), "bytes"));
    let rows = classes
        .iter()
        .map(|class| (Row::of_class(class), ""))
        .chain(sums.into_iter().flatten())
        .chain(heap);

    let columns = Columns::fitting(rows.clone().map(|(row, _)| row));
    columns.write_headings(f)?;
    for (row, unit) in rows {
        columns.write_row(f, row, unit)?;
    }
    for class in classes.iter().filter(|class| class.chunks > 0) {
        writeln!(f, "chunks of {:.60}: {}", class.name, class.chunks)?;
    }
    for class in classes.iter().filter(|class| class.overflowed > 0) {
        writeln!(f, "overflowed from {:.50}: {}", class.name, class.overflowed)?;
    }
    if let Some(HeapStatus { largest_free, used_blocks, free_blocks, regions, .. }) = status.heap {
        writeln!(
            f,
            "largest free {largest_free}, blocks {used_blocks}, holes {free_blocks}, regions {regions}"
        )?;
    }
    if status.too_large > 0 {
        writeln!(f, "too large: {}", status.too_large)?;
    }
    Ok(())
}

pub(crate) fn write_faults(f: &mut fmt::Formatter<'_>, status: View<'_>) -> fmt::Result {
    let View { corrected, uncorrectable, bad_frees, .. } = status;
    write!(
        f,
        "faults: {corrected} corrected, {uncorrectable} uncorrectable, {bad_frees} bad frees"
    )?;
    status.recent_faults.iter().try_for_each(|fault| write!(f, "\n  {fault}"))
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::ToString;

    use super::*;

    struct Shown<'a>(View<'a>);

    impl fmt::Display for Shown<'_> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write(f, self.0, "heap")
        }
    }

    #[test]
    fn extreme_figures_and_long_names_stay_within_80_columns() {
        let long =
            "a_name_that_goes_on_and_on_and_on_for_far_longer_than_any_console_is_wide_at_all";
        for name in ["a", "receive_descriptors", long] {
            for count in [0, 1, 65_535, u32::MAX as usize] {
                let (total, used, free, peak, failed) =
                    (count, count / 3, count - count / 3, count, count);
                let class = ClassStatus {
                    name,
                    block_size: 1,
                    total,
                    used,
                    free,
                    peak,
                    failed,
                    chunks: 64,
                    overflowed: count,
                };
                let heap = HeapStatus {
                    total,
                    used,
                    free,
                    peak,
                    failed,
                    largest_free: free,
                    ..HeapStatus::default()
                };
                let view = View {
                    classes: &[class, class],
                    heap: Some(heap),
                    too_large: count,
                    corrected: count,
                    uncorrectable: count,
                    bad_frees: count,
                    recent_faults: &[],
                };
                let table = Shown(view).to_string();
                assert!(table.lines().all(|line| line.len() <= LINE_WIDTH), "{table}");
            }
        }
    }
}
