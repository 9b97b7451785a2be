//! Each figure of the tables, against the swept setting, the load or the scheme.

use super::series::{notes, point, points, printable, series};
use crate::experiment::results::statistics::Estimate;
use crate::experiment::results::summary::{Group, Summary};
use crate::experiment::results::{Axis, Chart, Load, Style};

type Metric = fn(&Group<'_>) -> Option<Estimate>;

/// File name, title, y axis and metric.
const OVERVIEW: [(&str, &str, &str, Metric); 9] = [
    ("udp-lost", "UDP packets lost", "packets per run", |g| g.udp_lost),
    ("udp-outage", "Longest UDP outage", "ms", |g| g.udp_outage_ms),
    ("update-time", "Longest update", "ms", |g| g.update_ms),
    ("short-mean", "Short flows: mean FCT", "ms", |g| g.short_mean_ms),
    ("short-p99", "Short flows: 99th percentile FCT", "ms", |g| g.short_p99_ms),
    ("retransmissions", "Retransmissions", "segments per run", |g| g.retransmissions),
    ("large-mean", "Large flows: mean FCT", "ms", |g| g.large_mean_ms),
    ("large-p99", "Large flows: 99th percentile FCT", "ms", |g| g.large_p99_ms),
    ("uplink-imbalance", "Uplink imbalance", "standard deviation / mean", |g| g.uplink_imbalance),
];

/// Each chart with its file's stem. A sweep has one chart of each metric for each load.
pub fn charts(summary: &Summary<'_>) -> Vec<(String, Chart)> {
    let mut charts = Vec::new();
    for (name, title, unit, metric) in OVERVIEW {
        if summary.sweep.is_empty() || summary.loads.len() == 1 {
            let load = summary.loads.first().copied().filter(|_| summary.loads.len() == 1);
            charts.push((name.to_owned(), chart(summary, load, title, unit, metric)));
            continue;
        }
        for &load in &summary.loads {
            charts.push((load.in_file_name(name), chart(summary, Some(load), title, unit, metric)));
        }
    }
    charts
}

/// With no `load`, the x axis is the load.
fn chart(
    summary: &Summary<'_>,
    load: Option<Load>,
    title: &str,
    unit: &str,
    metric: Metric,
) -> Chart {
    let is_shown = |group: &&Group<'_>| load.is_none_or(|load| group.load == load);
    let groups: Vec<_> = summary.groups.iter().filter(is_shown).collect();
    let series = series(summary, &groups, |scheme, group| {
        let x = match load {
            Some(_) => summary.place_of(group.sweep).unwrap_or(scheme) as f64,
            None => group.load.share().unwrap_or(0.0),
        };
        Vec::from_iter(metric(group).map(|estimate| point(x, estimate, group)))
    });
    let (style, x) = match (load, summary.sweep.first()) {
        (None, _) => {
            let ticks =
                summary.loads.iter().map(|&load| (load.share().unwrap_or(0.0), load.to_string()));
            (Style::Points, Axis::of_ticks("load", ticks.collect()))
        }
        (Some(_), Some(first)) => {
            let values = summary.sweep.iter().map(|it| it.value.as_str());
            (Style::Points, evenly_spaced(&first.setting, values))
        }
        (Some(_), None) => {
            (Style::Schemes, evenly_spaced("scheme", summary.schemes.iter().copied()))
        }
    };
    let title = load.map_or_else(|| title.to_owned(), |load| load.after(title));
    // The intervals of two or three repeats can be so wide that they would flatten the means.
    let highest = points(&series).map(|point| point.y).fold(0.0, f64::max);
    let ends = points(&series).filter_map(|point| point.interval).map(|[_, high]| high);
    let y = Axis::linear(unit, ends.fold(1.05 * highest, f64::max).min(1.6 * highest));
    Chart { title, x, y, series, style, notes: notes(&groups, style) }
}

fn evenly_spaced<'a>(title: &str, names: impl Iterator<Item = &'a str>) -> Axis {
    let ticks = (0..).zip(names).map(|(at, name)| (f64::from(at), printable(name)));
    Axis::of_ticks(&printable(title), ticks.collect())
}
