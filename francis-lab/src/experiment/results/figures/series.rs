//! What all figures share: a series for each scheme, and the notes under the plot.

use crate::experiment::results::statistics::Estimate;
use crate::experiment::results::summary::{Group, Summary};
use crate::experiment::results::{Point, Series, Style};

/// For each scheme that has any, the points of its groups.
pub fn series(
    summary: &Summary<'_>,
    groups: &[&Group<'_>],
    points: impl Fn(usize, &Group<'_>) -> Vec<Point>,
) -> Vec<Series> {
    let of_scheme = |(index, &lb): (usize, &&str)| {
        let groups = groups.iter().filter(|group| group.lb == lb);
        let points = groups.flat_map(|group| points(index, group)).collect();
        Series { index, name: printable(lb), points }
    };
    summary.schemes.iter().enumerate().map(of_scheme).filter(|s| !s.points.is_empty()).collect()
}

pub fn points(series: &[Series]) -> impl Iterator<Item = &Point> {
    series.iter().flat_map(|series| &series.points)
}

pub fn point(x: f64, estimate: Estimate, group: &Group<'_>) -> Point {
    Point { x, y: estimate.mean, interval: estimate.ci95, hollow: !group.faithful }
}

pub fn notes(groups: &[&Group<'_>], style: Style) -> Vec<&'static str> {
    let mut notes = Vec::new();
    if groups.iter().any(|group| !group.faithful) {
        notes.push(match style {
            Style::Curves => "Includes runs that are not faithful.",
            Style::Points | Style::Schemes => "Hollow points include runs that are not faithful.",
        });
    }
    if groups.iter().any(|group| group.unfinished > 0) {
        notes.push("Unfinished flows count up to the end of their run.");
    }
    notes
}

/// XML cannot hold control characters, even escaped.
pub fn printable(name: &str) -> String {
    name.replace(char::is_control, " ")
}

/// A point of a curve.
pub fn on_curve(x: f64, y: f64) -> Point {
    Point { x, y, interval: None, hollow: false }
}
