//! Words the groups' figures as rows of text, for the terminal and for the report.

use super::statistics::Estimate;
use super::summary::{Group, Summary, load_name};

/// The columns that name a row, and align left. The rest hold numbers.
pub(super) const NAME_COLUMNS: usize = 2;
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
}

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
        }
        .to_owned()
    }

    fn cell(self, group: &Group<'_>) -> String {
        let text = match self {
            Self::Load => Some(load_name(group.load)),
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
        };
        text.unwrap_or_else(|| ABSENT.to_owned())
    }
}

/// The headings, then a row for each group. Columns that would say nothing are left out.
pub(super) fn rows(summary: &Summary<'_>, columns: &[Column]) -> Vec<Vec<String>> {
    let says_something = |column: &&Column| match column {
        Column::ShortRatio | Column::LargeRatio => summary.schemes.len() > 1,
        Column::Offered => summary.loads != [0.0],
        _ => true,
    };
    let columns = || columns.iter().filter(says_something);
    let baseline = summary.baseline.unwrap_or_default();
    let mut rows = vec![columns().map(|column| column.heading(baseline)).collect()];
    rows.extend(summary.groups.iter().map(|group| columns().map(|c| c.cell(group)).collect()));
    rows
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
        [aligned(&rows(summary, &columns)), vec![String::new(), key(summary)]].concat()
    };
    lines.extend(summary.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect()
}

fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
    let pad = |(at, cell): (usize, &String)| {
        let padding = " ".repeat(width(at) - cell.chars().count());
        if at < NAME_COLUMNS { format!("{cell}{padding}") } else { padding + cell }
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
