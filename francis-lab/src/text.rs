//! Formats reports as text and JSON. It prints nothing.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

/// The version of every JSON report.
pub const FORMAT: u32 = 1;

pub fn to_json<T: Serialize>(report: &T) -> Result<String> {
    #[derive(Serialize)]
    struct Versioned<'a, T> {
        format: u32,
        #[serde(flatten)]
        report: &'a T,
    }
    Ok(serde_json::to_string_pretty(&Versioned { format: FORMAT, report })?)
}

/// Columns aligned under their headings, or nothing if there are no rows.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<[String; N]> = std::iter::once(headings.map(str::to_owned)).chain(rows).collect();
    if rows.len() == 1 {
        return String::new();
    }
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// One row of a [`table`], from values that can be displayed.
macro_rules! cells {
    ($($value:expr),* $(,)?) => { [$($value.to_string()),*] };
}
pub(crate) use cells;

/// The parts that are not empty, with a blank line between them.
pub fn sections(parts: impl IntoIterator<Item = String>) -> String {
    let parts = parts.into_iter().filter(|part| !part.is_empty());
    parts.map(|part| part.trim_end().to_owned()).collect::<Vec<_>>().join("\n\n")
}

/// The value, or a dash.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// `1 switch`, `2 switches`.
pub fn counted(count: usize, noun: &str) -> String {
    let plural = if noun.ends_with("ch") { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}

/// A waiting time, to about two digits: `8 s`, `12 min` or `2.5 h`.
pub fn roughly(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ ..150.0 => format!("{seconds:.0} s"),
        seconds @ ..7200.0 => format!("{:.0} min", seconds / 60.0),
        seconds => format!("{:.1} h", seconds / 3600.0),
    }
}

/// The form of a command's report.
#[derive(Clone, Copy)]
pub struct Format {
    pub json: bool,
}

impl Format {
    /// `report` as JSON, or the text that `describe` makes of it.
    pub fn render<T: Serialize>(
        self,
        report: &T,
        describe: impl FnOnce(&T) -> String,
    ) -> Result<String> {
        if self.json { to_json(report) } else { Ok(describe(report)) }
    }
}

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
