//! Chooses the figures of a report, and their order.

mod flows;
mod over_time;
mod overview;
mod series;

use anyhow::Result;

use self::series::printable;
use super::summary::Summary;
use super::{Chart, Condition, Load, SweepValue};

pub(super) struct Section {
    pub heading: String,
    pub figures: Vec<Figure>,
}

pub(super) struct Figure {
    /// The file's stem.
    pub name: String,
    pub title: String,
    pub svg: String,
    pub is_wide: bool,
}

/// Leaves out each figure that would have no points, and each section that would have no figures.
pub(super) fn draw(summary: &Summary<'_>) -> Result<Vec<Section>> {
    let mut figures = Vec::new();
    for &condition in &summary.conditions {
        for (name, chart, marks) in over_time::charts(summary, condition) {
            figures.push(Figure {
                name,
                svg: chart.wide_svg(&marks)?,
                title: chart.title,
                is_wide: true,
            });
        }
    }
    let mut sections = vec![Section { heading: "Over time".to_owned(), figures }];
    sections.push(section("Overview".to_owned(), overview::charts(summary))?);
    // The figures of a sweep's many values would hide the comparison between them.
    if !summary.sweep.is_empty() {
        sections.reverse();
    }
    for &condition in &summary.conditions {
        sections.push(section(heading(condition), flows::charts(summary, condition))?);
    }
    sections.retain(|section| !section.figures.is_empty());
    Ok(sections)
}

fn heading(Condition { load, sweep }: Condition<'_>) -> String {
    let heading = match load {
        Load::Share(_) => format!("At {load} load"),
        Load::Incast => "Incast".to_owned(),
        Load::Listed => "Flows".to_owned(),
    };
    match sweep {
        Some(SweepValue { setting, value }) => printable(&format!("{heading}, {setting} {value}")),
        None => heading,
    }
}

fn section(heading: String, charts: impl IntoIterator<Item = (String, Chart)>) -> Result<Section> {
    let mut figures = Vec::new();
    for (name, chart) in charts.into_iter().filter(|(_, chart)| !chart.series.is_empty()) {
        figures.push(Figure { name, svg: chart.svg()?, title: chart.title, is_wide: false });
    }
    Ok(Section { heading, figures })
}
