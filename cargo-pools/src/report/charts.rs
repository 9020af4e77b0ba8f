//! The report's charts, as SVG. No text from a log gets into them.

use std::{collections::BTreeMap, ops::Range};

use anyhow::Result;
use plotters::{
    coord::types::RangedCoordf64,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::series::Timeline;
use crate::words::bytes;

const HEIGHT: u32 = 230;
const BLUE: RGBColor = RGBColor(0x25, 0x63, 0xb0);
const PALE_BLUE: RGBColor = RGBColor(0x9d, 0xbf, 0xe6);
const ORANGE: RGBColor = RGBColor(0xb4, 0x4a, 0x08);
const GREY: RGBColor = RGBColor(0x55, 0x5e, 0x6b);
const GRID: RGBColor = RGBColor(0xe6, 0xe9, 0xee);

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

fn font(colour: &'static RGBColor) -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(colour)
}

/// `1.5k` or `20M`.
fn short(value: f64) -> String {
    let (unit, suffix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|it| value >= it.0)
        .unwrap_or((1.0, ""));
    format!("{}{suffix}", (value / unit * 100.0).round() / 100.0)
}

struct Axes<'a> {
    x: Range<f64>,
    x_title: &'a str,
    x_ticks: usize,
    x_label: &'a dyn Fn(f64) -> String,
    y_most: u64,
    y_title: &'a str,
}

fn chart(width: u32, axes: Axes, draw: impl FnOnce(&mut Chart) -> Result<()>) -> Result<String> {
    // Everything here is counted in whole numbers.
    let whole = |value: f64, label: &dyn Fn(f64) -> String| {
        if value.fract() == 0.0 { label(value) } else { String::new() }
    };
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (width, HEIGHT)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin_top(6)
            .margin_right(16)
            .x_label_area_size(40)
            .y_label_area_size(58)
            .build_cartesian_2d(axes.x, 0.0..axes.y_most.max(1) as f64 * 1.16)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GREY)
            .label_style(font(&GREY))
            .x_labels(axes.x_ticks)
            .y_labels(6)
            .x_label_formatter(&|&value| whole(value, axes.x_label))
            .y_label_formatter(&|&value| whole(value, &short))
            .x_desc(axes.x_title)
            .y_desc(axes.y_title)
            .draw()?;
        draw(&mut chart)?;
        area.present()?;
    }
    Ok(svg)
}

/// Writes above a point, and towards the middle so that the text stays inside.
fn label(chart: &mut Chart, at: (f64, f64), text: String) -> Result<()> {
    let Range { start, end } = chart.x_range();
    let side = match (at.0 - start) / (end - start) {
        ..0.2 => HPos::Left,
        0.8.. => HPos::Right,
        _ => HPos::Center,
    };
    let style = font(&ORANGE).pos(Pos::new(side, VPos::Bottom));
    chart.draw_series([EmptyElement::at(at) + Text::new(text, (0, -7), style)])?;
    Ok(())
}

fn bar(x: f64, height: u64, colour: RGBColor) -> Rectangle<(f64, f64)> {
    Rectangle::new([(x - 0.4, 0.0), (x + 0.4, height as f64)], colour.filled())
}

pub(super) fn live_bytes(timeline: &Timeline, width: u32) -> Result<String> {
    let axes = Axes {
        x: 0.0..timeline.requests as f64,
        x_title: "requests so far",
        x_ticks: width as usize / 70,
        x_label: &short,
        y_most: timeline.peak.1,
        y_title: "bytes",
    };
    let place = |(made, live): (u64, u64)| (made as f64, live as f64);
    chart(width, axes, |chart| {
        let points = timeline.points.iter().copied().map(place);
        chart.draw_series(AreaSeries::new(points, 0.0, PALE_BLUE.mix(0.5)).border_style(BLUE))?;
        chart.draw_series([Circle::new(place(timeline.peak), 4, ORANGE.filled())])?;
        label(chart, place(timeline.peak), format!("peak {}", bytes(timeline.peak.1)))
    })
}

pub(super) fn sizes(by_power: &BTreeMap<u32, u64>, width: u32) -> Result<String> {
    let [least, most] = [by_power.keys().next(), by_power.keys().next_back()]
        .map(|it| f64::from(*it.unwrap_or(&0)));
    let size = |power: f64| match power as u32 {
        power @ ..10 => (1 << power).to_string(),
        power @ ..20 => format!("{}K", 1 << (power - 10)),
        power => format!("{}M", 1 << (power - 20)),
    };
    let axes = Axes {
        x: least - 0.6..most + 0.6,
        x_title: "bytes, up to",
        x_ticks: width as usize / 36,
        x_label: &size,
        y_most: by_power.values().copied().max().unwrap_or(0),
        y_title: "requests",
    };
    chart(width, axes, |chart| {
        chart
            .draw_series(by_power.iter().map(|(&power, &count)| bar(power.into(), count, BLUE)))?;
        Ok(())
    })
}

/// `ram` has the bytes for each limit on the classes. The one for `limit` stands out.
pub(super) fn ram_by_class_count(ram: &[(usize, u64)], limit: usize, width: u32) -> Result<String> {
    let marked = ram.iter().find(|it| it.0 == limit);
    // One class for everything can take a hundred times the RAM, and would flatten the rest.
    let ceiling = 3 * marked.or(ram.last()).map_or(0, |it| it.1);
    let y_most = ram.iter().map(|it| it.1).max().unwrap_or(0).min(ceiling);
    let axes = Axes {
        x: 0.4..ram.last().map_or(1, |it| it.0) as f64 + 0.6,
        x_title: "classes, at most",
        x_ticks: width as usize / 26,
        x_label: &short,
        y_most,
        y_title: "bytes",
    };
    chart(width, axes, |chart| {
        for &(count, ram) in ram {
            let colour = if count == limit { ORANGE } else { PALE_BLUE };
            let (x, top) = (count as f64, chart.y_range().end);
            chart.draw_series([bar(x, ram.min(top as u64), colour)])?;
            if ram as f64 > top {
                let upright = font(&GREY).transform(FontTransform::Rotate270);
                let text = format!("{} →", bytes(ram));
                chart.draw_series([Text::new(
                    text,
                    (x, top * 0.98),
                    upright.pos(Pos::new(HPos::Right, VPos::Center)),
                )])?;
            }
        }
        marked.map_or(Ok(()), |&(count, ram)| label(chart, (count as f64, ram as f64), bytes(ram)))
    })
}
