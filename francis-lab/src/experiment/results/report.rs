//! Lays out `report.html`, which needs no script, network or other file.

use serde_json::Value;

use super::figures::Section;
use super::summary::Summary;
use super::table::{self, Column};
use crate::text::escaped;

pub const STYLE: &str = include_str!("report.css");
/// More warnings than this would push the results off the first screen.
const OPEN_WARNINGS: usize = 4;
const FLOW_METHOD: &str = "\
<li>Every flow is a kernel TCP connection. Its completion time (FCT) runs from its scheduled start
to the receiver's last byte. Within a repeat, every scheme gets the same flows.</li>
<li>A flow is large if it is above the workload's 90th percentile of size; in incast, if it has the
greater of the two sizes. Slowdown is FCT over the time that the flow would take on an idle
network.</li>
<li>An unfinished flow is never left out. It counts with its time up to the end of its run.</li>
<li>The percentiles of slowdown pool all repeats. Their points stand at the mean size of each size
class or, if there are no classes, of bins that hold equally many flows.</li>
";
const TRACE_METHOD: &str = "\
<li>Throughput is the frames that all hosts' interfaces receive, ACKs included. The table gives its
mean over the experiment's duration. Its figure is the mean over repeats, with each event at its
planned time.</li>
<li>A UDP outage is the longest silence at a receiver in which a packet was lost. An update's time is
until its last old rule is gone.</li>
";
const LINK_METHOD: &str = "\
<li>The figures of a link show the first repeat. A queue's depth is read at each sample, so a burst
between two samples is not seen. Utilisation is the mean since the last sample.</li>
";
const METHOD: &str = "\
<li>Each figure is worked out for each run, then averaged over repeats, with a 95% Student-t
interval. A whisker with no cap goes on beyond the axis. A ratio is the geometric mean over repeats
of one scheme's mean FCT over the first scheme's. Distributions pool all repeats.</li>
<li>Uplink imbalance is the standard deviation over the mean of the bytes on an edge switch's
uplinks, averaged over the switches that have two or more. 0 is even.</li>
<li>A run is not faithful if the machine could not keep up with it. Its times then measure the
machine as well as the network.</li>
</ul>
";

pub(super) fn html(summary: &Summary<'_>, sections: &[Section]) -> String {
    let title = escaped(summary.title);
    let flows: usize = summary.groups.iter().map(|group| group.flows).sum();
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n\
         <p class=\"quiet\">Runs: {} of {}. Flows: {flows}.</p>\n",
        summary.runs.len(),
        summary.planned_runs,
    );
    page += &warnings(&summary.warnings);
    page += &tables(summary);
    page.extend(sections.iter().map(section));
    let is_traced = summary.groups.iter().any(|group| !group.traces.is_empty());
    page += "<h2>Method</h2>\n<ul class=\"method\">\n";
    page += if flows > 0 { FLOW_METHOD } else { "" };
    page += if is_traced { TRACE_METHOD } else { "" };
    page += if summary.groups.iter().all(|it| it.links.is_empty()) { "" } else { LINK_METHOD };
    page += METHOD;
    page += "<h2>Settings</h2>\n<dl>\n";
    settings(&mut page, "", summary.settings);
    page + "</dl>\n</body>\n</html>\n"
}

fn warnings(warnings: &[String]) -> String {
    if warnings.is_empty() {
        return String::new();
    }
    let paragraphs = |warnings: &[String]| -> String {
        warnings.iter().map(|warning| format!("<p>{}</p>\n", escaped(warning))).collect()
    };
    let (open, folded) = warnings.split_at(warnings.len().min(OPEN_WARNINGS));
    let mut text = paragraphs(open);
    if !folded.is_empty() {
        let (count, folded) = (folded.len(), paragraphs(folded));
        text += &format!("<details><summary>{count} more</summary>\n{folded}</details>\n");
    }
    format!("<div class=\"warning\" role=\"alert\">\n<strong>Warning</strong>\n{text}</div>\n")
}

fn tables(summary: &Summary<'_>) -> String {
    use Column::*;
    if summary.groups.is_empty() {
        return "<p>No run has finished.</p>\n".to_owned();
    }
    let times = [ShortMean, ShortRatio, ShortP99, LargeMean, LargeRatio, LargeP99];
    let rest = [Slowdown, Retransmissions, Imbalance, Offered, Repeats, Flows, Unfinished];
    let [times, traced, rest] =
        [&times[..], &table::TRACED, &rest].map(|columns| table::rows(summary, columns));
    let names = table::name_columns(summary).len();
    let grids =
        [times, table::class_rows(summary), traced, rest].map(|rows| grid(&rows, names)).concat();
    let key = escaped(&table::key(summary));
    format!("<h2>Results</h2>\n{grids}<p class=\"quiet\">{key}</p>\n")
}

/// The first `names` columns name a row.
fn grid(rows: &[Vec<String>], names: usize) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut html = "<div class=\"scroll\"><table>\n".to_owned();
    for (nth, row) in rows.iter().enumerate() {
        let tag = if nth == 0 { "th" } else { "td" };
        let starts_load = nth > 0 && rows[nth - 1].first() != row.first();
        html += if starts_load { "<tr class=\"first\">" } else { "<tr>" };
        for (at, cell) in row.iter().enumerate() {
            let class = if at < names { " class=\"name\"" } else { "" };
            html += &format!("<{tag}{class}>{}</{tag}>", escaped(cell));
        }
        html += "</tr>\n";
    }
    html + "</table></div>\n"
}

fn section(section: &Section) -> String {
    let mut html = format!("<h2>{}</h2>\n<div class=\"figures\">\n", escaped(&section.heading));
    for figure in &section.figures {
        let (title, svg) = (escaped(&figure.title), &figure.svg);
        let class = if figure.is_wide { " class=\"wide\"" } else { "" };
        html += &format!("<figure{class} aria-label=\"{title}\">\n{svg}</figure>\n");
    }
    html + "</div>\n"
}

/// Lists each innermost value under its dotted path.
fn settings(page: &mut String, path: &str, value: &Value) {
    let plain = |value: &Value| match value {
        Value::String(text) => text.clone(),
        Value::Null => "none".to_owned(),
        other => other.to_string(),
    };
    let text = match value {
        Value::Object(entries) => {
            let dot = if path.is_empty() { "" } else { "." };
            for (key, value) in entries {
                settings(page, &format!("{path}{dot}{key}"), value);
            }
            return;
        }
        Value::Array(items) => {
            let items: Vec<String> = items.iter().map(plain).collect();
            items.join(if items.iter().any(|item| item.contains(' ')) { "\n" } else { ", " })
        }
        other => plain(other),
    };
    *page += &format!("<div><dt>{}</dt><dd>{}</dd></div>\n", escaped(path), escaped(&text));
}
