//! Formats the groups' figures as rows of text, for the terminal and for the report.

use super::Load;
use super::statistics::Estimate;
use super::summary::{Group, Summary};

const ABSENT: &str = "-";

#[derive(Clone, Copy)]
pub(super) enum Column {
    Load,
    Scheme,
    Repeats,
    Offered,
    ShortMean,
    ShortRatio,
    ShortP99,
    LargeMean,
    LargeRatio,
    LargeP99,
    Slowdown,
    Retransmissions,
    Imbalance,
    Flows,
    Unfinished,
    Throughput,
    UdpLost,
    UdpOutage,
    UpdateTime,
}

/// What `francis run` adds.
pub(super) const TRACED: [Column; 6] = {
    use Column::*;
    [Load, Scheme, Throughput, UdpLost, UdpOutage, UpdateTime]
};

impl Column {
    fn heading(self, baseline: &str) -> String {
        match self {
            Self::Load => "load",
            Self::Scheme => "scheme",
            Self::Repeats => "repeats",
            Self::Offered => "offered load, %",
            Self::ShortMean => "short mean, ms",
            Self::ShortP99 => "short p99, ms",
            Self::LargeMean => "large mean, ms",
            Self::LargeP99 => "large p99, ms",
            Self::ShortRatio | Self::LargeRatio => return format!("ratio to {baseline}"),
            Self::Slowdown => "mean slowdown",
            Self::Retransmissions => "retransmissions per run",
            Self::Imbalance => "uplink imbalance",
            Self::Flows => "flows",
            Self::Unfinished => "unfinished",
            Self::Throughput => "received, Mbit/s",
            Self::UdpLost => "UDP packets lost",
            Self::UdpOutage => "longest UDP outage, ms",
            Self::UpdateTime => "longest update, ms",
        }
        .to_owned()
    }

    fn cell(self, group: &Group<'_>) -> String {
        let text = match self {
            Self::Load => Some(group.load.to_string()),
            Self::Scheme => Some(format!("{}{}", group.lb, marks(group))),
            Self::Repeats => Some(group.repeats.to_string()),
            Self::Offered => group.offered_load.map(|load| format!("{:.1}", 100.0 * load.mean)),
            Self::ShortMean => group.short_mean_ms.map(plus_or_minus),
            Self::ShortRatio => group.short_ratio.map(with_range),
            Self::ShortP99 => group.short_p99_ms.map(plus_or_minus),
            Self::LargeMean => group.large_mean_ms.map(plus_or_minus),
            Self::LargeRatio => group.large_ratio.map(with_range),
            Self::LargeP99 => group.large_p99_ms.map(plus_or_minus),
            Self::Slowdown => group.mean_slowdown.map(plus_or_minus),
            Self::Retransmissions => group.retransmissions.map(plus_or_minus),
            Self::Imbalance => group.uplink_imbalance.map(plus_or_minus),
            Self::Flows => Some(group.flows.to_string()),
            Self::Unfinished => Some(group.unfinished.to_string()),
            Self::Throughput => group.throughput_mbit.map(plus_or_minus),
            Self::UdpLost => group.udp_lost.map(plus_or_minus),
            Self::UdpOutage => group.udp_outage_ms.map(plus_or_minus),
            Self::UpdateTime => group.update_ms.map(plus_or_minus),
        };
        text.unwrap_or_else(|| ABSENT.to_owned())
    }
}

/// The headings, then a row for each group. Columns that would say nothing are left out, and if only
/// the names are left, there are no rows.
pub(super) fn rows(summary: &Summary<'_>, columns: &[Column]) -> Vec<Vec<String>> {
    let groups = || summary.groups.iter();
    let says_something = |column: &&Column| match column {
        Column::Offered => summary.loads.iter().any(|load| load.share().is_some()),
        Column::Flows | Column::Unfinished => groups().any(|group| group.flows > 0),
        _ => groups().any(|group| column.cell(group) != ABSENT),
    };
    let columns = || columns.iter().filter(says_something);
    if columns().count() <= name_columns(summary) {
        return Vec::new();
    }
    let baseline = summary.baseline.unwrap_or_default();
    let mut rows = vec![columns().map(|column| column.heading(baseline)).collect()];
    rows.extend(groups().map(|group| columns().map(|c| c.cell(group)).collect()));
    rows
}

/// How many columns name a row, and align left. The rest hold numbers.
pub(super) fn name_columns(summary: &Summary<'_>) -> usize {
    if summary.loads == [Load::Listed] { 1 } else { 2 }
}

/// What the notation in the rows means.
pub(super) fn key(summary: &Summary<'_>) -> String {
    let any = |test: fn(&Group<'_>) -> bool| summary.groups.iter().any(test);
    let mut key = if any(|group| group.repeats > 1) {
        "± and brackets give 95% confidence intervals over repeats.".to_owned()
    } else {
        "One repeat gives no confidence intervals.".to_owned()
    };
    if any(|group| !group.faithful) {
        key += " ! marks a row with a run that is not faithful.";
    }
    if any(|group| group.unfinished > 0) {
        key += " + marks lower bounds, where flows did not finish.";
    }
    key
}

pub(super) fn for_terminal(summary: &Summary<'_>) -> String {
    use Column::*;
    let mut lines = if summary.groups.is_empty() {
        vec!["No run has finished.".to_owned()]
    } else {
        let columns = [
            Load, Scheme, ShortMean, ShortRatio, ShortP99, LargeMean, LargeRatio, Flows, Unfinished,
        ];
        let tables = [&columns[..], &TRACED].map(|columns| rows(summary, columns));
        let tables = tables.iter().filter(|rows| !rows.is_empty());
        let spaced =
            tables.flat_map(|rows| [aligned(rows, name_columns(summary)), vec![String::new()]]);
        spaced.flatten().chain([key(summary)]).collect()
    };
    lines.extend(summary.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect()
}

fn aligned(rows: &[Vec<String>], names: usize) -> Vec<String> {
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
    let pad = |(at, cell): (usize, &String)| {
        let padding = " ".repeat(width(at) - cell.chars().count());
        if at < names { format!("{cell}{padding}") } else { padding + cell }
    };
    rows.iter().map(|row| row.iter().enumerate().map(pad).collect::<Vec<_>>().join("  ")).collect()
}

fn marks(group: &Group<'_>) -> &'static str {
    match (group.faithful, group.unfinished) {
        (true, 0) => "",
        (true, _) => " +",
        (false, 0) => " !",
        (false, _) => " !+",
    }
}

/// The mean to three significant digits, and half the interval to the same place.
fn plus_or_minus(Estimate { mean, ci95, .. }: Estimate) -> String {
    let places = if mean > 0.0 { (2.0 - mean.log10().floor()).clamp(0.0, 4.0) as usize } else { 0 };
    match ci95 {
        Some([_, high]) => format!("{mean:.places$} ± {:.places$}", high - mean),
        None => format!("{mean:.places$}"),
    }
}

fn with_range(Estimate { mean, ci95, .. }: Estimate) -> String {
    match ci95 {
        Some([low, high]) if high < 1000.0 => format!("{mean:.2} [{low:.2}, {high:.2}]"),
        Some([low, high]) => format!("{mean:.2} [{low:.2}, {high:.0e}]"),
        None => format!("{mean:.2}"),
    }
}
