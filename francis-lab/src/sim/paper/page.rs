//! The report's parts, and `report.html`, which needs no script, network or other file.

use std::ops::RangeInclusive;

use anyhow::Result;
use francis_control::sim::Model;
use serde::Serialize;

use crate::experiment::results::report::STYLE;
use crate::experiment::results::{Axis, Chart, Point, Series, Style};
use crate::sim::basis::Assumed;
use crate::text::escaped;

/// A figure or a table of the paper.
#[derive(Serialize)]
pub struct Section {
    pub name: &'static str,
    pub title: String,
    pub plots: Vec<Plot>,
    pub comparisons: Vec<Comparison>,
    /// What was run, and what the baselines assume.
    pub notes: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct Plot {
    title: String,
    x_title: &'static str,
    y_title: &'static str,
    /// The labels of the x axis, if it shows categories and not numbers.
    categories: Vec<String>,
    lines: Vec<Line>,
}

type Line = (String, Vec<(f64, f64)>);

#[derive(Serialize)]
pub struct Comparison {
    what: String,
    /// The least and the greatest that the paper's text gives or allows.
    paper: [f64; 2],
    ours: f64,
    /// Given if ours is more than 25% outside the paper's.
    why: Option<&'static str>,
    basis: Basis,
}

/// What decides one of our figures.
#[derive(Clone, Copy, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Basis {
    /// Running the protocol, with no assumed time in the result.
    Computed,
    /// A time from the failure: the assumed detection, and the reaction after it.
    Time { assumed_us: f64, computed_us: f64 },
    /// It is computed, but this assumption is a part of it.
    PartlyAssumed { assumption: &'static str },
    /// It follows from this assumption, so agreement with the paper shows nothing.
    Assumed { assumption: &'static str },
}

impl Basis {
    /// Of a ratio or a growth between two times from the failure.
    pub const TWO_TIMES: Self = Self::PartlyAssumed { assumption: "detection, in both times" };

    fn describe(self) -> String {
        match self {
            Self::Computed => "computed".to_owned(),
            Self::Time { assumed_us, computed_us } => {
                format!("{assumed_us} assumed + {computed_us:.1} computed")
            }
            Self::PartlyAssumed { assumption } => format!("partly assumed: {assumption}"),
            Self::Assumed { assumption } => format!("assumed, so no reproduction: {assumption}"),
        }
    }
}

impl Comparison {
    pub fn new(
        what: impl ToString,
        paper: RangeInclusive<f64>,
        ours: f64,
        why: &'static str,
    ) -> Self {
        let (low, high) = paper.into_inner();
        let why = (!(0.75 * low..=1.25 * high).contains(&ours)).then_some(why);
        Self { what: what.to_string(), paper: [low, high], ours, why, basis: Basis::Computed }
    }

    /// For a time in µs from the failure.
    pub fn time(
        what: impl ToString,
        paper: RangeInclusive<f64>,
        ours: f64,
        why: &'static str,
    ) -> Self {
        let assumed_us = Assumed::of(&Model::default()).detection_us;
        let basis = Basis::Time { assumed_us, computed_us: ours - assumed_us };
        Self::new(what, paper, ours, why).based_on(basis)
    }

    pub fn based_on(self, basis: Basis) -> Self {
        Self { basis, ..self }
    }
}

impl Plot {
    pub fn new(title: impl ToString, [x_title, y_title]: [&'static str; 2]) -> Self {
        Self { title: title.to_string(), x_title, y_title, ..Self::default() }
    }

    pub fn across(
        title: impl ToString,
        y_title: &'static str,
        categories: impl IntoIterator<Item = String>,
    ) -> Self {
        Self { categories: categories.into_iter().collect(), ..Self::new(title, ["", y_title]) }
    }

    pub fn line(
        mut self,
        name: impl ToString,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.lines.push((name.to_string(), points.into_iter().collect()));
        self
    }

    /// Adds a line with one value for each category.
    pub fn values(self, name: impl ToString, values: impl IntoIterator<Item = f64>) -> Self {
        self.line(name, (0..).map(f64::from).zip(values))
    }

    fn svg(&self) -> Result<String> {
        let points = || self.lines.iter().flat_map(|(_, points)| points.iter().copied());
        let axis = |title, of: fn((f64, f64)) -> f64| {
            let high = points().map(of).fold(0.0, f64::max);
            let is_wide = points().map(of).all(|value| value > 0.0)
                && points().map(of).any(|value| value * 30.0 < high);
            if is_wide {
                Axis::logarithmic(title, points().map(of))
            } else {
                Axis::linear(title, high)
            }
        };
        let ticks: Vec<_> = (0..).map(f64::from).zip(self.categories.iter().cloned()).collect();
        let x = if ticks.is_empty() {
            axis(self.x_title, |(x, _)| x)
        } else {
            Axis::of_ticks(self.x_title, ticks)
        };
        let series = self.lines.iter().enumerate().map(|(index, (name, points))| {
            let points = points.iter().map(|&(x, y)| Point { x, y, interval: None, hollow: false });
            Series { index, name: name.clone(), points: points.collect() }
        });
        let is_dense = self.lines.iter().any(|(_, points)| points.len() > 12);
        let style = if is_dense { Style::Curves } else { Style::Points };
        Chart {
            title: self.title.clone(),
            x,
            y: axis(self.y_title, |(_, y)| y),
            series: series.collect(),
            style,
            notes: Vec::new(),
        }
        .svg()
    }
}

impl Section {
    /// Figures, then tables, each by number.
    pub fn order(&self) -> (bool, u32) {
        (
            self.name.starts_with("Table"),
            self.name.split(' ').nth(1).and_then(|n| n.parse().ok()).unwrap_or(0),
        )
    }

    /// Each row has the quantity, the paper's value, our value, its basis, and why they differ.
    pub fn rows(&self) -> impl Iterator<Item = [String; 5]> {
        self.comparisons.iter().map(|Comparison { what, paper: [low, high], ours, why, basis }| {
            let paper = match (*low, *high) {
                (0.0, _) => format!("up to {high}"),
                _ if low == high => low.to_string(),
                _ => format!("{low}–{high}"),
            };
            let places = if ours.abs() < 10.0 { 2 } else { usize::from(ours.abs() < 100.0) };
            let (ours, why) = (format!("{ours:.places$}"), why.unwrap_or_default().to_owned());
            [what.clone(), paper, ours, basis.describe(), why]
        })
    }
}

/// `report.html`, and each plot on its own.
pub fn files(report: &Report) -> Result<Vec<(String, Vec<u8>)>> {
    let scale = match report.is_full_scale {
        true => "",
        false => {
            "<div class=\"warning\"><p>The paper ran on fattree64. On this network its figures are no measure \
                  of ours, and the reasons given are those that hold at its scale.</p></div>\n"
        }
    };
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>FRANCIS, simulated</title>\n<style>\n{STYLE}\
         td.words, th.words {{ text-align: left; white-space: normal; }}\n</style>\n</head>\n<body>\n\
         <h1>FRANCIS, simulated</h1>\n<p class=\"quiet\">{}. Seed {}; one run for each point. Times count from the \
         failure, and so include detection. Baselines are models. {}</p>\n{scale}",
        escaped(&report.networks.join(", ")),
        report.seed,
        report.assumed.describe()
    );
    let mut files = Vec::new();
    for section in &report.sections {
        page += &format!(
            "<h2>{}: {}</h2>\n<div class=\"figures\">\n",
            section.name,
            escaped(&section.title)
        );
        for (plot, letter) in section.plots.iter().zip('a'..) {
            let svg = plot.svg()?;
            page += &format!("<figure aria-label=\"{}\">\n{svg}</figure>\n", escaped(&plot.title));
            files.push((
                format!("figures/{}{letter}.svg", section.name.to_lowercase().replace(' ', "-")),
                svg.into_bytes(),
            ));
        }
        page += "</div>\n";
        if !section.comparisons.is_empty() {
            let row = |tag: &str, cells: [String; 5]| {
                let [what, paper, ours, basis, why] = cells.map(|cell| escaped(&cell));
                format!(
                    "<tr><{tag} class=\"words\">{what}</{tag}><{tag}>{paper}</{tag}><{tag}>{ours}</{tag}><{tag} class=\"words\">{basis}</{tag}><{tag} class=\"words\">{why}</{tag}></tr>\n"
                )
            };
            page += "<div class=\"scroll\"><table>\n";
            page +=
                &row("th", ["", "Paper", "Here", "Basis", "Why they differ"].map(str::to_owned));
            page.extend(section.rows().map(|cells| row("td", cells)));
            page += "</table></div>\n";
        }
        page.extend(
            section.notes.iter().map(|note| format!("<p class=\"quiet\">{}</p>\n", escaped(note))),
        );
    }
    files.push(("report.html".into(), (page + "</body>\n</html>\n").into_bytes()));
    Ok(files)
}

#[derive(Serialize)]
pub struct Report {
    pub networks: Vec<String>,
    pub seed: u64,
    /// Whether the networks are the paper's, so that its figures can be compared.
    pub is_full_scale: bool,
    pub assumed: Assumed,
    pub sections: Vec<Section>,
}
