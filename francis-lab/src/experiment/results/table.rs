//! Formats the groups' figures as rows of text, for the terminal and for the report.

use super::Load;
use super::class_summary::ClassSummary;
use super::statistics::{Estimate, places, significant};
use super::summary::{Group, Summary};

const ABSENT: &str = "-";

#[derive(Clone, Copy)]
pub(super) enum Column {
    Sweep,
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
pub(super) const TRACED: [Column; 4] = {
    use Column::*;
    [Throughput, UdpLost, UdpOutage, UpdateTime]
};

impl Column {
    fn heading(self, summary: &Summary<'_>) -> String {
        let baseline = summary.baseline.unwrap_or_default();
        match self {
            Self::Sweep => summary.sweep.first().map_or("", |it| it.setting.as_str()),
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
            Self::Sweep => group.sweep.map(|it| it.value.clone()),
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

/// The headings, then a row for each group: its names, and then `columns`. Columns that would say
/// nothing are left out, and if only the names are left, there are no rows.
pub(super) fn rows(summary: &Summary<'_>, columns: &[Column]) -> Vec<Vec<String>> {
    let groups = || summary.groups.iter();
    let says_something = |column: &Column| match column {
        Column::Offered => summary.loads.iter().any(|load| load.share().is_some()),
        Column::Flows | Column::Unfinished => groups().any(|group| group.flows > 0),
        _ => groups().any(|group| column.cell(group) != ABSENT),
    };
    let figures: Vec<Column> = columns.iter().copied().filter(says_something).collect();
    if figures.is_empty() {
        return Vec::new();
    }
    let columns = [name_columns(summary), figures].concat();
    let mut rows = vec![columns.iter().map(|column| column.heading(summary)).collect()];
    rows.extend(groups().map(|group| columns.iter().map(|c| c.cell(group)).collect()));
    rows
}

/// The headings, then a row for each group and each of the user's size classes that has flows.
pub(super) fn class_rows(summary: &Summary<'_>) -> Vec<Vec<String>> {
    const HEADINGS: [&str; 7] =
        ["size", "flows", "mean, ms", "p99, ms", "slowdown p50", "slowdown p95", "slowdown p99"];
    let names = name_columns(summary);
    let row = |group: &Group<'_>, class: &ClassSummary| {
        let times = [class.mean_ms, class.p99_ms].map(|it| it.map(plus_or_minus));
        let slowdowns = [class.slowdown_p50, class.slowdown_p95, class.slowdown_p99];
        let figures = times.into_iter().chain(slowdowns.map(|it| it.map(significant)));
        let cells = names.iter().map(|column| column.cell(group));
        let cells = cells.chain([class.name(), class.flows.to_string()]);
        cells.chain(figures.map(|it| it.unwrap_or_else(|| ABSENT.to_owned()))).collect()
    };
    let headings = names.iter().map(|column| column.heading(summary));
    let mut rows = vec![headings.chain(HEADINGS.map(String::from)).collect()];
    for group in &summary.groups {
        rows.extend(group.classes.iter().filter(|it| it.flows > 0).map(|class| row(group, class)));
    }
    if rows.len() > 1 { rows } else { Vec::new() }
}

/// The columns that name a row, and align left. The rest hold numbers.
pub(super) fn name_columns(summary: &Summary<'_>) -> Vec<Column> {
    let sweep = (!summary.sweep.is_empty()).then_some(Column::Sweep);
    let load = (summary.loads != [Load::Listed]).then_some(Column::Load);
    sweep.into_iter().chain(load).chain([Column::Scheme]).collect()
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
        let columns = [ShortMean, ShortRatio, ShortP99, LargeMean, LargeRatio, Flows, Unfinished];
        let tables = [rows(summary, &columns), class_rows(summary), rows(summary, &TRACED)];
        let tables = tables.iter().filter(|rows| !rows.is_empty());
        let spaced = tables
            .flat_map(|rows| [aligned(rows, name_columns(summary).len()), vec![String::new()]]);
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
    let places = places(mean);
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
