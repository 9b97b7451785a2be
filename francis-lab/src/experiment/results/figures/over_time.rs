//! Throughput, queues and utilisation during a run.

use super::series::{notes, on_curve, points, printable, series};
use crate::experiment::results::statistics::mean;
use crate::experiment::results::summary::{Group, Summary, distinct};
use crate::experiment::results::{Axis, Chart, Condition, LinkSample, LinkSeries, Point, Style};

/// The time and the words of each event.
type Marks = Vec<(f64, String)>;
type Metric = fn(&LinkSample) -> Option<f64>;

/// File name, title, y axis and metric.
const OF_LINKS: [(&str, &str, &str, Metric); 2] = [
    ("queue", "Queue", "packets", |sample| Some(sample.queue_packets)),
    ("utilisation", "Utilisation", "share of the link's rate", |sample| sample.utilisation),
];

/// Each chart that has points, with its file's stem.
pub fn charts(summary: &Summary<'_>, condition: Condition<'_>) -> Vec<(String, Chart, Marks)> {
    let groups = summary.groups_of(condition);
    let events = groups.iter().flat_map(|group| &group.traces).take(1).flat_map(|it| &it.events);
    let marks: Marks = events.map(|event| (event.planned_s, printable(&event.command))).collect();
    let mut charts = Vec::new();
    let mut add = |stem: &str, title: &str, unit, of_group: &dyn Fn(&Group<'_>) -> Vec<Point>| {
        let series = series(summary, &groups, |_, group| of_group(group));
        let most = |of: fn(&Point) -> f64| points(&series).map(of).fold(0.0, f64::max);
        let chart = Chart {
            title: printable(&condition.after(title)),
            x: Axis::linear("time, s", most(|point| point.x)),
            y: Axis::linear(unit, 1.05 * most(|point| point.y)),
            series,
            style: Style::Curves,
            notes: notes(&groups, Style::Curves),
        };
        if !chart.series.is_empty() {
            charts.push((summary.file_name(stem, condition), chart, marks.clone()));
        }
    };
    add("throughput", "Throughput at all hosts", "Mbit/s", &throughput);

    let links = groups.iter().flat_map(|group| group.links);
    for port @ (from, to, number) in distinct(links.map(port_of)) {
        for (stem, title, unit, metric) in OF_LINKS {
            let of_group = |group: &Group<'_>| {
                let links = group.links.iter().filter(|link| port_of(link) == port);
                let samples = links.flat_map(|link| &link.samples);
                samples.filter_map(|it| Some(on_curve(it.time_s, metric(it)?))).collect()
            };
            let title = format!("{title} from {from} (port {number}) to {to}");
            add(&format!("{stem}-{from}-{number}"), &title, unit, &of_group);
        }
    }
    charts
}

fn port_of(link: &LinkSeries) -> (&str, &str, u16) {
    (&link.from, &link.to, link.port)
}

/// The mean over repeats. A run that has ended counts as 0.
fn throughput(group: &Group<'_>) -> Vec<Point> {
    let Some(first) = group.traces.first() else { return Vec::new() };
    let all = || group.traces.iter().map(|trace| &trace.series_mbit);
    let at = |nth: usize| {
        let mbit = mean(all().map(|series| series.get(nth).copied().unwrap_or(0.0)));
        on_curve((nth as f64 + 0.5) * first.interval_s, mbit.unwrap_or(0.0))
    };
    (0..all().map(Vec::len).max().unwrap_or(0)).map(at).collect()
}
