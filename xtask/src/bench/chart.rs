//! Three bar charts in one picture: ours in blue, the peers in grey.

use std::path::Path;

use anyhow::Result;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::builds::M4_AT_S;
use crate::figures::Figures;

const OURS: RGBColor = RGBColor(0x1F, 0x6F, 0xB4);
const PEER: RGBColor = RGBColor(0x9A, 0x9A, 0x9A);

fn panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    title: &str,
    mut bars: Vec<(&str, f64)>,
) -> Result<()> {
    bars.sort_by(|a, b| b.1.total_cmp(&a.1));
    let longest = bars.first().map_or(1.0, |&(_, value)| value);
    let mut chart = ChartBuilder::on(area)
        .caption(title, ("sans-serif", 19))
        .margin(10)
        .build_cartesian_2d(-0.42 * longest..1.12 * longest, 0.0..bars.len() as f64)?;
    let text = |side| TextStyle::from(("sans-serif", 16)).pos(Pos::new(side, VPos::Center));
    for (row, (name, value)) in (0..).map(f64::from).zip(bars) {
        let (colour, gap) = (if name.contains("ECC") { OURS } else { PEER }, longest / 80.0);
        chart.draw_series([Rectangle::new(
            [(0.0, row + 0.15), (value, row + 0.85)],
            colour.filled(),
        )])?;
        chart.draw_series([
            Text::new(name.to_owned(), (-gap, row + 0.5), text(HPos::Right)),
            Text::new(format!("{value:.0}"), (value + gap, row + 0.5), text(HPos::Left)),
        ])?;
    }
    Ok(())
}

pub(super) fn draw(figures: &Figures, file: &Path) -> Result<()> {
    let figures = figures.of(M4_AT_S.name);
    let picture = SVGBackend::new(file, (720, 690)).into_drawing_area();
    picture.fill(&WHITE)?;
    let panels = [
        (
            "Fixed blocks: instructions for alloc + free, opt-level s",
            ("blocks", "mean"),
            &["PoolBox, no ECC", "PoolBox, ECC", "heapless", "atomic-pool", "rlsf", "talc"][..],
        ),
        (
            "Heap: mean instructions a call on the lua trace, opt-level s",
            ("trace", "lua/mean"),
            &[
                "classes + tlsf, ECC",
                "tlsf, no ECC",
                "tlsf, ECC",
                "rlsf",
                "talc",
                "embedded-alloc, TLSF",
            ],
        ),
        (
            "Global allocator: bytes of flash, opt-level s",
            ("global", "flash"),
            &["tlsf, no ECC", "tlsf, ECC", "talc", "embedded-alloc, TLSF"],
        ),
    ];
    for (area, (title, (group, last), names)) in picture.split_evenly((3, 1)).iter().zip(panels) {
        let bars =
            names.iter().map(|&name| Ok((name, figures.get(&format!("{group}/{name}/{last}"))?)));
        panel(area, title, bars.collect::<Result<_>>()?)?;
    }
    Ok(picture.present()?)
}
