//! Chooses the figures, and the points that each one shows.

use anyhow::Result;

use super::statistics::{Estimate, mean};
use super::summary::{Group, Summary};
use super::{Axis, Chart, Load, Point, Series, Style};

/// A distribution with more flows is drawn through this many of them, evenly spaced by rank.
const CDF_STEPS: usize = 400;
const MAX_SIZE_BINS: u32 = 8;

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
    let over_time = summary.loads.iter().filter_map(|&load| throughput(summary, load).transpose());
    let heading = "Over time".to_owned();
    let mut sections = vec![Section { heading, figures: over_time.collect::<Result<_>>()? }];
    let overview = OVERVIEW.map(|(name, title, unit, metric)| {
        (name.to_owned(), overview(summary, title, unit, metric))
    });
    sections.push(section("Overview".to_owned(), overview)?);
    for &load in &summary.loads {
        let heading = match load {
            Load::Share(_) => format!("At {load} load"),
            Load::Incast => "Incast".to_owned(),
            Load::Listed => "Flows".to_owned(),
        };
        let charts = [
            (load.in_file_name("cdf-short"), cdf(summary, load, false)),
            (load.in_file_name("cdf-large"), cdf(summary, load, true)),
            (load.in_file_name("slowdown"), slowdown(summary, load)),
        ];
        sections.push(section(heading, charts)?);
    }
    sections.retain(|section| !section.figures.is_empty());
    Ok(sections)
}

fn section(heading: String, charts: impl IntoIterator<Item = (String, Chart)>) -> Result<Section> {
    let mut figures = Vec::new();
    for (name, chart) in charts.into_iter().filter(|(_, chart)| !chart.series.is_empty()) {
        figures.push(Figure { name, svg: chart.svg()?, title: chart.title, is_wide: false });
    }
    Ok(Section { heading, figures })
}

/// A metric against load or, if there is one load, against the scheme.
fn overview(summary: &Summary<'_>, title: &str, unit: &'static str, metric: Metric) -> Chart {
    let groups: Vec<_> = summary.groups.iter().collect();
    let only_load = summary.loads.first().filter(|_| summary.loads.len() == 1);
    let series = series(summary, &groups, |index, group| {
        let x = if only_load.is_some() { index as f64 } else { group.load.share().unwrap_or(0.0) };
        Vec::from_iter(metric(group).map(|estimate| point(x, estimate, group)))
    });
    let (title, style, x) = match only_load {
        Some(&load) => {
            let ticks = (0..).zip(&summary.schemes).map(|(at, lb)| (f64::from(at), printable(lb)));
            let title = load.after(title);
            (title, Style::Schemes, Axis::of_ticks("scheme", ticks.collect()))
        }
        None => {
            let ticks =
                summary.loads.iter().map(|&load| (load.share().unwrap_or(0.0), load.to_string()));
            (title.to_owned(), Style::Points, Axis::of_ticks("load", ticks.collect()))
        }
    };
    // The intervals of two or three repeats can be so wide that they would flatten the means.
    let highest = points(&series).map(|point| point.y).fold(0.0, f64::max);
    let ends = points(&series).filter_map(|point| point.interval).map(|[_, high]| high);
    let y = Axis::linear(unit, ends.fold(1.05 * highest, f64::max).min(1.6 * highest));
    Chart { title, x, y, series, style, notes: notes(&groups, style) }
}

/// The mean over repeats, with the events marked. A run that has ended counts as 0.
fn throughput(summary: &Summary<'_>, load: Load) -> Result<Option<Figure>> {
    let groups: Vec<_> = summary.groups.iter().filter(|group| group.load == load).collect();
    let Some(first) = groups.iter().flat_map(|group| &group.traces).next() else { return Ok(None) };
    let series = series(summary, &groups, |_, group| {
        let all = || group.traces.iter().map(|trace| &trace.series_mbit);
        let at = |nth: usize| Point {
            x: (nth as f64 + 0.5) * first.interval_s,
            y: mean(all().map(|series| series.get(nth).copied().unwrap_or(0.0))).unwrap_or(0.0),
            interval: None,
            hollow: false,
        };
        (0..all().map(Vec::len).max().unwrap_or(0)).map(at).collect()
    });
    let most = |of: fn(&Point) -> f64| points(&series).map(of).fold(0.0, f64::max);
    let chart = Chart {
        title: load.after("Throughput at all hosts"),
        x: Axis::linear("time, s", most(|point| point.x)),
        y: Axis::linear("Mbit/s", 1.05 * most(|point| point.y)),
        series,
        style: Style::Curves,
        notes: notes(&groups, Style::Curves),
    };
    let marks = first.events.iter().map(|event| (event.planned_s, printable(&event.command)));
    let (name, svg) =
        (load.in_file_name("throughput"), chart.wide_svg(&marks.collect::<Vec<_>>())?);
    Ok(Some(Figure { name, title: chart.title, svg, is_wide: true }))
}

fn cdf(summary: &Summary<'_>, load: Load, large: bool) -> Chart {
    let groups: Vec<_> = summary.groups.iter().filter(|group| group.load == load).collect();
    let series = series(summary, &groups, |_, group| {
        let flows = group.records.iter().copied().flatten().filter(|flow| flow.large == large);
        staircase(flows.map(|flow| flow.fct_ms).filter(|ms| ms.is_finite()).collect())
    });
    let class = if large { "Large" } else { "Short" };
    Chart {
        title: load.after(&format!("{class} flows: FCT distribution")),
        x: Axis::logarithmic("FCT, ms", points(&series).map(|point| point.x)),
        y: Axis::linear("share of flows", 1.0),
        series,
        style: Style::Curves,
        notes: notes(&groups, Style::Curves),
    }
}

fn staircase(mut times: Vec<f64>) -> Vec<Point> {
    times.sort_unstable_by(f64::total_cmp);
    let (count, steps) = (times.len(), times.len().min(CDF_STEPS));
    let corner = |index: usize, flows: usize| Point {
        x: times[index],
        y: flows as f64 / count as f64,
        interval: None,
        hollow: false,
    };
    let step = |nth| {
        let (below, through) = (nth * count / steps, (nth + 1) * count / steps);
        [corner(below, below), corner(through - 1, through)]
    };
    (0..steps).flat_map(step).collect()
}

/// Mean slowdown in bins of size, each a whole number of doublings wide.
fn slowdown(summary: &Summary<'_>, load: Load) -> Chart {
    let groups: Vec<_> = summary.groups.iter().filter(|group| group.load == load).collect();
    let flows = || groups.iter().flat_map(|group| group.records.iter().copied().flatten());
    let octave = |bytes: u64| bytes.max(1).ilog2();
    let mut octaves: Vec<u32> = flows().map(|flow| octave(flow.bytes)).collect();
    octaves.sort_unstable();
    // The smallest 5% share a bin, because bins of a few tiny flows would show only noise.
    let [least, most] =
        [octaves.get(octaves.len() / 20), octaves.last()].map(|end| *end.unwrap_or(&0));
    let width = (most - least + 1).div_ceil(MAX_SIZE_BINS);
    let bin = |bytes| (most - octave(bytes).max(least)) / width;

    let series = series(summary, &groups, |_, group| {
        let in_bin = |nth| {
            let repeats = || {
                let repeats = group.records.iter();
                repeats.map(|flows| flows.iter().filter(|flow| bin(flow.bytes) == nth))
            };
            let means = repeats().filter_map(|flows| mean(flows.filter_map(|f| f.slowdown())));
            let size = mean(repeats().flatten().map(|flow| flow.bytes as f64))?;
            Some(point(size, Estimate::of(means)?, group))
        };
        (0..MAX_SIZE_BINS).rev().filter_map(in_bin).collect()
    });
    let with_margin = points(&series).flat_map(|point| [point.x / 1.3, point.x * 1.3]);
    let heights = points(&series).map(|point| point.y).chain([1.0]);
    Chart {
        title: load.after("Slowdown by flow size"),
        x: Axis::logarithmic("flow size, bytes", with_margin),
        y: Axis::logarithmic("mean FCT / ideal FCT", heights),
        series,
        style: Style::Points,
        notes: notes(&groups, Style::Points),
    }
}

/// For each scheme that has any, the points of its groups.
fn series(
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

fn points(series: &[Series]) -> impl Iterator<Item = &Point> {
    series.iter().flat_map(|series| &series.points)
}

fn point(x: f64, estimate: Estimate, group: &Group<'_>) -> Point {
    Point { x, y: estimate.mean, interval: estimate.ci95, hollow: !group.faithful }
}

fn notes(groups: &[&Group<'_>], style: Style) -> Vec<&'static str> {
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
fn printable(name: &str) -> String {
    name.replace(char::is_control, " ")
}
