//! Finds a flow list's four columns among the headings of a CSV file.

use super::quantities::{bytes_in, nanoseconds_in};

/// The headings of each column. The first one that a file has is used.
const HEADINGS: [&[&str]; 4] = [
    &["src", "source", "from"],
    &["dst", "destination", "dest", "to"],
    &["bytes", "size"],
    &["start", "start time", "at"],
];
const SIZE: usize = 2;
const START: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Column {
    pub index: usize,
    /// The unit that the heading names, in bytes or nanoseconds.
    pub unit: Option<f64>,
}

/// The source, the destination, the size and the start. `None` if the row has fewer than two of
/// their headings, and so is no header.
pub(super) fn find(cells: &[String]) -> Option<Result<[Column; 4], String>> {
    let found = [0, 1, SIZE, START].map(|which| candidates(cells, which));
    if found.iter().filter(|columns| !columns.is_empty()).count() < 2 {
        return None;
    }
    let only = |which: usize| match (&found[which][..], HEADINGS[which][0]) {
        (&[column], _) => Ok(column),
        ([], name) => Err(format!("the header has no column {name:?} (write src,dst,bytes,start)")),
        (_, name) => Err(format!("the header has several columns for {name:?} (keep only one)")),
    };
    Some(only(0).and_then(|src| Ok([src, only(1)?, only(SIZE)?, only(START)?])))
}

fn candidates(cells: &[String], which: usize) -> Vec<Column> {
    let headed = |heading: &&str| {
        let column = |(index, cell): (usize, &String)| {
            let unit = match (after(heading, cell)?.as_str(), which) {
                ("", _) => None,
                (unit, SIZE) => Some(bytes_in(unit)?),
                (unit, START) => Some(nanoseconds_in(unit)?),
                _ => return None,
            };
            Some(Column { index, unit })
        };
        cells.iter().enumerate().filter_map(column).collect::<Vec<_>>()
    };
    HEADINGS[which].iter().map(headed).find(|columns| !columns.is_empty()).unwrap_or_default()
}

/// The words of `cell` that follow those of `heading`: `ms` in `start_ms` or in `Start (ms)`.
fn after(heading: &str, cell: &str) -> Option<String> {
    let mut words = cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let mut is_next = |wanted| words.next().is_some_and(|word| word.eq_ignore_ascii_case(wanted));
    let has_heading = heading.split(' ').all(&mut is_next);
    has_heading.then(|| words.collect::<Vec<_>>().join(" "))
}
