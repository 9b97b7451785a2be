//! Draws one chart as SVG: a line for each scheme, with markers and confidence intervals.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::Axis;

const WIDTH: i32 = 420;
const WIDE: i32 = 900;
/// Further marks get a line, but no number or words.
const MAX_NAMED_MARKS: usize = 12;
/// Without the legend and the notes, which take a line each.
const PLOT_HEIGHT: i32 = 260;
const LINE_HEIGHT: i32 = 18;
const MARGIN: i32 = 10;
const INK: RGBColor = RGBColor(0x22, 0x27, 0x2e);
const GRID: RGBColor = RGBColor(0xe4, 0xe7, 0xeb);
const WARNING: RGBColor = RGBColor(0xa4, 0x3a, 0x00);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x00, 0x00, 0x00),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
];
/// Markers differ too, for print in grey.
const SHAPES: [&[Pixel]; 5] = [
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(0, 5), (5, -4), (-5, -4)],
    &[(-2, -4), (2, -4), (5, 0), (2, 4), (-2, 4), (-5, 0)],
];

type Pixel = (i32, i32);
type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub style: Style,
    /// Warnings, which stay with the figure when it is used alone.
    pub notes: Vec<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Lines alone.
    Curves,
    /// Marked points, with the schemes moved a little apart so that their intervals show.
    Points,
    /// Bars, with the schemes named on the x axis in place of a legend.
    Schemes,
}

pub struct Series {
    /// The scheme's place among all, which gives it the same look in every chart.
    pub index: usize,
    pub name: String,
    pub points: Vec<Point>,
}

pub struct Point {
    pub x: f64,
    pub y: f64,
    pub interval: Option<[f64; 2]>,
    pub hollow: bool,
}

impl Chart {
    pub fn svg(&self) -> Result<String> {
        self.draw(WIDTH, &[])
    }

    /// With a numbered line at each of `marks`, in rising order, and their words below.
    pub fn wide_svg(&self, marks: &[(f64, String)]) -> Result<String> {
        self.draw(WIDE, marks)
    }

    fn draw(&self, width: i32, marks: &[(f64, String)]) -> Result<String> {
        let named = (1..).zip(marks).take(MAX_NAMED_MARKS);
        let key = named.map(|(number, (x, words))| (format!("{number}.  At {x} s: {words}"), &INK));
        let notes = self.notes.iter().map(|&note| (note.to_owned(), &WARNING));
        let (legend, notes) = (self.legend(width), key.chain(notes).collect::<Vec<_>>());
        let top = legend.last().map_or(MARGIN + LINE_HEIGHT, |(_, (_, y))| y + LINE_HEIGHT / 2);
        let bottom = LINE_HEIGHT * notes.len() as i32;
        let mut svg = String::new();
        {
            let size = (width as u32, (top + PLOT_HEIGHT + bottom) as u32);
            let canvas = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            canvas.fill(&WHITE)?;
            let bold = ("sans-serif", 17, FontStyle::Bold).into_font().color(&INK);
            canvas.draw_text(&self.title, &bold, (MARGIN, MARGIN))?;
            for (series, (x, y)) in legend {
                marker(&canvas, series.index, (x + 6, y), false)?;
                canvas.draw_text(&series.name, &font(&INK), (x + 16, y - 5))?;
            }
            self.plot(&canvas, top, bottom, marks)?;
            for (line, (note, colour)) in (0..).zip(&notes) {
                let y = top + PLOT_HEIGHT + LINE_HEIGHT * line;
                canvas.draw_text(note, &font(colour), (MARGIN, y))?;
            }
            canvas.present()?;
        }
        Ok(svg)
    }

    /// Where each scheme's entry starts, wrapping at the right edge.
    fn legend(&self, right: i32) -> Vec<(&Series, Pixel)> {
        let (mut x, mut y) = (MARGIN, MARGIN + LINE_HEIGHT + 10);
        let mut entries = Vec::new();
        for series in self.series.iter().filter(|_| self.style != Style::Schemes) {
            let width = 28 + 7 * series.name.len().min(60) as i32;
            if x > MARGIN && x + width > right {
                (x, y) = (MARGIN, y + LINE_HEIGHT);
            }
            entries.push((series, (x, y)));
            x += width;
        }
        entries
    }

    fn plot(
        &self,
        canvas: &Canvas<'_>,
        top: i32,
        bottom: i32,
        marks: &[(f64, String)],
    ) -> Result<()> {
        let mut plot = ChartBuilder::on(canvas)
            .margin_top(top + MARGIN)
            .margin_bottom(bottom + MARGIN / 2)
            .margin_left(MARGIN)
            .margin_right(2 * MARGIN)
            .x_label_area_size(38)
            .y_label_area_size(58)
            .build_cartesian_2d(self.x.clone(), self.y.clone())?;
        plot.configure_mesh()
            .x_desc(&self.x.title)
            .y_desc(&self.y.title)
            .label_style(font(&INK))
            .bold_line_style(GRID)
            .axis_style(INK.mix(0.6))
            .draw()?;

        let mut free_from = 0;
        for (number, &(at, _)) in (1..).zip(marks) {
            let [(x, high), (_, low)] = [f64::MAX, 0.0].map(|y| plot.backend_coord(&(at, y)));
            for y in (high..low).step_by(8) {
                canvas.draw(&PathElement::new([(x, y), (x, low.min(y + 4))], WARNING))?;
            }
            if number <= MAX_NAMED_MARKS {
                // Events at one time stand side by side.
                let left = free_from.max(x - 3);
                canvas.draw_text(&number.to_string(), &font(&WARNING), (left, high - 13))?;
                free_from = left + if number < 10 { 11 } else { 18 };
            }
        }
        for (nth, series) in (0..).zip(&self.series) {
            let colour = COLOURS[series.index % COLOURS.len()];
            let apart = if self.style == Style::Points { 2 } else { 0 };
            let shift = apart * (2 * nth + 1 - self.series.len() as i32);
            let pixel = |x, y| {
                let (x, y) = plot.backend_coord(&(x, y));
                (x + shift, y)
            };
            let mut path: Vec<Pixel> = series.points.iter().map(|p| pixel(p.x, p.y)).collect();
            path.dedup();
            canvas.draw(&PathElement::new(path, colour.stroke_width(2)))?;
            for point in series.points.iter().filter(|_| self.style != Style::Curves) {
                if self.style == Style::Schemes {
                    let corners = [pixel(point.x - 0.3, point.y), pixel(point.x + 0.3, 0.0)];
                    canvas.draw(&Rectangle::new(corners, colour.mix(0.35).filled()))?;
                }
                for end in point.interval.into_iter().flatten() {
                    let (x, y) = pixel(point.x, end);
                    canvas.draw(&PathElement::new([pixel(point.x, point.y), (x, y)], colour))?;
                    if self.y.shows(end) {
                        canvas.draw(&PathElement::new([(x - 3, y), (x + 3, y)], colour))?;
                    }
                }
                marker(canvas, series.index, pixel(point.x, point.y), point.hollow)?;
            }
        }
        Ok(())
    }
}

fn font(colour: &RGBColor) -> TextStyle<'_> {
    ("sans-serif", 15).into_font().color(colour)
}

fn marker(canvas: &Canvas<'_>, index: usize, (x, y): Pixel, hollow: bool) -> Result<()> {
    let colour = COLOURS[index % COLOURS.len()];
    let shape = SHAPES[index % SHAPES.len()];
    let corners = || shape.iter().cycle().map(|(dx, dy)| (x + dx, y + dy));
    let inside: Vec<Pixel> = corners().take(shape.len()).collect();
    canvas.draw(&Polygon::new(inside, if hollow { WHITE } else { colour }))?;
    let outline: Vec<Pixel> = corners().take(shape.len() + 2).collect();
    Ok(canvas.draw(&PathElement::new(outline, colour))?)
}
