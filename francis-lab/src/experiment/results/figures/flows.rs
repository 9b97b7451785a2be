//! The distributions of completion times, and slowdown against flow size.

use super::series::{notes, on_curve, point, points, printable, series};
use crate::experiment::results::class_summary::ClassSummary;
use crate::experiment::results::statistics::{Estimate, mean};
use crate::experiment::results::summary::{Group, Summary};
use crate::experiment::results::{Axis, Chart, Condition, Point, Series, SizeClasses, Style};

/// A distribution with more flows is drawn through this many of them, evenly spaced by rank.
const CDF_STEPS: usize = 400;
const MAX_SIZE_BINS: u32 = 8;

type Percentile = fn(&ClassSummary) -> Option<f64>;

/// File name, title and value.
const PERCENTILES: [(&str, &str, Percentile); 3] = [
    ("slowdown-p50", "Median slowdown", |class| class.slowdown_p50),
    ("slowdown-p95", "p95 slowdown", |class| class.slowdown_p95),
    ("slowdown-p99", "p99 slowdown", |class| class.slowdown_p99),
];

/// Each chart with its file's stem.
pub fn charts(summary: &Summary<'_>, condition: Condition<'_>) -> Vec<(String, Chart)> {
    let groups = &summary.groups_of(condition)[..];
    let mut charts = vec![
        ("cdf-short", cdf(summary, groups, false)),
        ("cdf-large", cdf(summary, groups, true)),
        ("slowdown", mean_slowdown(summary, groups)),
    ];
    let classes = match groups.first() {
        Some(first) if summary.size_classes.is_empty() => SizeClasses::of_equal_counts(
            first.records.iter().copied().flatten().map(|flow| flow.bytes).collect(),
        ),
        _ => summary.size_classes.clone(),
    };
    for (stem, title, percentile) in PERCENTILES {
        let series = series(summary, groups, |_, group| {
            let point = |class: &ClassSummary| {
                let point = on_curve(class.mean_bytes?, percentile(class)?);
                Some(Point { hollow: !group.faithful, ..point })
            };
            ClassSummary::of_each(&classes, &group.records).iter().filter_map(point).collect()
        });
        charts.push((stem, against_size(title, "FCT / ideal FCT", series, groups)));
    }
    let named = |(stem, chart): (&str, Chart)| {
        let title = printable(&condition.after(&chart.title));
        (summary.file_name(stem, condition), Chart { title, ..chart })
    };
    charts.into_iter().map(named).collect()
}

fn cdf(summary: &Summary<'_>, groups: &[&Group<'_>], large: bool) -> Chart {
    let series = series(summary, groups, |_, group| {
        let flows = group.records.iter().copied().flatten().filter(|flow| flow.large == large);
        staircase(flows.map(|flow| flow.fct_ms).filter(|ms| ms.is_finite()).collect())
    });
    let class = if large { "Large" } else { "Short" };
    Chart {
        title: format!("{class} flows: FCT distribution"),
        x: Axis::logarithmic("FCT, ms", points(&series).map(|point| point.x)),
        y: Axis::linear("share of flows", 1.0),
        series,
        style: Style::Curves,
        notes: notes(groups, Style::Curves),
    }
}

fn staircase(mut times: Vec<f64>) -> Vec<Point> {
    times.sort_unstable_by(f64::total_cmp);
    let (count, steps) = (times.len(), times.len().min(CDF_STEPS));
    let corner = |index: usize, flows: usize| on_curve(times[index], flows as f64 / count as f64);
    let step = |nth| {
        let (below, through) = (nth * count / steps, (nth + 1) * count / steps);
        [corner(below, below), corner(through - 1, through)]
    };
    (0..steps).flat_map(step).collect()
}

/// Mean slowdown in bins of size, each a whole number of doublings wide.
fn mean_slowdown(summary: &Summary<'_>, groups: &[&Group<'_>]) -> Chart {
    let flows = || groups.iter().flat_map(|group| group.records.iter().copied().flatten());
    let octave = |bytes: u64| bytes.max(1).ilog2();
    let mut octaves: Vec<u32> = flows().map(|flow| octave(flow.bytes)).collect();
    octaves.sort_unstable();
    // The smallest 5% share a bin, because bins of a few tiny flows would show only noise.
    let [least, most] =
        [octaves.get(octaves.len() / 20), octaves.last()].map(|end| *end.unwrap_or(&0));
    let width = (most - least + 1).div_ceil(MAX_SIZE_BINS);
    let bin = |bytes| (most - octave(bytes).max(least)) / width;

    let series = series(summary, groups, |_, group| {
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
    against_size("Slowdown by flow size", "mean FCT / ideal FCT", series, groups)
}

fn against_size(title: &str, unit: &str, series: Vec<Series>, groups: &[&Group<'_>]) -> Chart {
    let with_margin = points(&series).flat_map(|point| [point.x / 1.3, point.x * 1.3]);
    let heights = points(&series).map(|point| point.y).chain([1.0]);
    Chart {
        title: title.to_owned(),
        x: Axis::logarithmic("flow size, bytes", with_margin),
        y: Axis::logarithmic(unit, heights),
        series,
        style: Style::Points,
        notes: notes(groups, Style::Points),
    }
}
