//! Finds the sizes and probabilities in a file's text, however its columns are separated.

use crate::config::input::InputError;

const SIZE_WORDS: &[&str] =
    &["size", "sizes", "length", "bytes", "kb", "kbytes", "kilobytes", "packets", "pkts"];
const CUMULATIVE_WORDS: &[&str] = &["cdf", "cumulative", "cum", "percentile"];
const PROBABILITY_WORDS: &[&str] = &["probability", "prob", "percent", "fraction"];

/// One point, in the file's own units.
pub(super) struct Row {
    pub line: usize,
    pub size: f64,
    pub probability: f64,
    pub percent_sign: bool,
}

#[derive(Default)]
pub(super) struct Table {
    pub rows: Vec<Row>,
    /// The line and the lower-case words of the heading over the sizes.
    pub size_heading: Option<(usize, Vec<String>)>,
    /// A lone number before the points, as in the Homa simulator's files.
    pub stated_mean: Option<f64>,
    /// The rows are `size 1 probability`, as ns-2 reads them.
    pub ns2: bool,
}

struct Line {
    number: usize,
    cells: Vec<String>,
}

pub(super) fn read(file_name: &str, text: &str) -> Result<Table, InputError> {
    let refuse = |line: &Line, message| InputError::new(file_name, Some(line.number), message);
    let mut lines = (1..)
        .zip(text.lines())
        .map(|(number, line)| Line { number, cells: cells(line) })
        .filter(|line| line.cells.iter().any(|cell| !cell.is_empty()))
        .peekable();

    let mut table = Table::default();
    let (mut header, mut mean_line) = (None, None);
    while let Some(line) = lines.next_if(|line| is_heading(line) || line.cells.len() == 1) {
        if is_heading(&line) {
            header = Some(line);
        } else if table.stated_mean.is_none() {
            let mean = size(&line.cells[0], false).map_err(|cause| refuse(&line, cause))?;
            (table.stated_mean, mean_line) = (Some(mean), Some(line));
        } else {
            let message = "expected a size and a cumulative probability, found one number (list \
                           the distribution's points, not samples)";
            return Err(refuse(&line, message.to_owned()));
        }
    }
    let lines: Vec<Line> = lines.collect();
    let Some(first) = lines.first() else {
        let message = "the file has no points (write a size and a cumulative probability on each \
                       line, as in \"10000 0.15\")";
        return Err(InputError::new(file_name, None, message));
    };

    let width = first.cells.len();
    let named = header.as_ref().and_then(|header| named_columns(header, width));
    let (sizes, probabilities) = named.unwrap_or((0, width - 1));
    table.ns2 = width == 3 && lines.iter().all(|line| line.cells.get(1).is_some_and(|c| is_one(c)));
    table.size_heading = header.map(|header| match named {
        Some(_) => (header.number, words(&header.cells[sizes])),
        None => (header.number, words(&header.cells.join(" "))),
    });
    let mut probability_cells = lines.iter().filter_map(|line| line.cells.get(probabilities));
    let decimal_commas = probability_cells.any(|cell| cell.contains(','));

    for line in &lines {
        if line.cells.len() != width {
            let message = format!(
                "expected {width} columns as on line {}, found {:?} (write one point on each \
                 line with no digit grouping, and start a comment with #)",
                first.number, line.cells
            );
            return Err(refuse(line, message));
        }
        let cell = &line.cells[probabilities];
        table.rows.push(Row {
            line: line.number,
            size: size(&line.cells[sizes], decimal_commas).map_err(|cause| refuse(line, cause))?,
            probability: number(cell.trim_end_matches('%').trim_end(), "probability")
                .map_err(|cause| refuse(line, cause))?,
            percent_sign: cell.ends_with('%'),
        });
    }
    if width > 2 && named.is_none() && !table.ns2 {
        let message = format!(
            "cannot tell which of {width} columns to read (keep the size and the cumulative \
             probability, or head them \"size\" and \"cdf\")"
        );
        return Err(refuse(first, message));
    }
    // No mean is this low, so the lone number is a point that lost its probability.
    if let (Some(line), Some(mean), [least, _, ..]) = (mean_line, table.stated_mean, &*table.rows)
        && mean <= least.size
    {
        let message = format!("size {mean} has no probability (add one, or remove the line)");
        return Err(refuse(&line, message));
    }
    Ok(table)
}

/// A line's cells, without its comment, its quotes and any empty cells at its end.
fn cells(line: &str) -> Vec<String> {
    let line = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let content = ["#", "//"].iter().filter_map(|mark| line.find(mark)).min();
    let line = if line.starts_with('%') { "" } else { &line[..content.unwrap_or(line.len())] };
    let line = line.replace(" %", "%");

    let mut cells = match [';', '|', '\t'].into_iter().find(|&mark| line.contains(mark)) {
        Some('\t') => without_empty(split(&line, |c| c == '\t')),
        Some(mark) => split(&line, |c| c == mark),
        None => Vec::new(),
    };
    // In "10 0,5" the space separates, and in "10, 0.5" and "flow size,cdf" the comma does.
    let spaced_numbers = |cell: &String| starts_as_number(cell) && cell.contains(' ');
    if cells.is_empty() {
        cells = split(&line, |c| c == ',');
    }
    if !line.contains([';', '|']) && (cells.len() == 1 || cells.iter().any(spaced_numbers)) {
        cells = without_empty(split(&line, char::is_whitespace));
    }
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

fn split(line: &str, separates: impl Fn(char) -> bool) -> Vec<String> {
    let mut quoted = false;
    line.split(|c| {
        quoted ^= c == '"';
        !quoted && separates(c)
    })
    .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || "\"'".contains(c)).to_owned())
    .collect()
}

fn without_empty(mut cells: Vec<String>) -> Vec<String> {
    cells.retain(|cell| !cell.is_empty());
    cells
}

fn starts_as_number(cell: &str) -> bool {
    cell.trim_start_matches(['+', '-', '.']).starts_with(|c: char| c.is_ascii_digit())
}

/// A title or a header row, as opposed to a point whose size is mistyped or missing.
fn is_heading(line: &Line) -> bool {
    let is_probability = |cell: &String| number(cell, "").is_ok_and(|value| value <= 100.0);
    match line.cells.as_slice() {
        [first, ..] if starts_as_number(first) => false,
        [_, last] => !is_probability(last),
        [_, rest @ ..] => rest.iter().filter(|cell| number(cell, "").is_ok()).count() < 2,
        [] => true,
    }
}

fn is_one(cell: &str) -> bool {
    number(cell, "") == Ok(1.0)
}

fn words(text: &str) -> Vec<String> {
    let words = text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// The columns of the sizes and of the probabilities, if the header names one of each.
fn named_columns(header: &Line, width: usize) -> Option<(usize, usize)> {
    let only = |known: &[&str], taken: Option<usize>| {
        let named = |cell| words(cell).iter().any(|word| known.contains(&word.as_str()));
        let mut columns = (0..width).filter(|&at| Some(at) != taken && named(&header.cells[at]));
        columns.next().filter(|_| columns.next().is_none())
    };
    if header.cells.len() != width {
        return None;
    }
    let probabilities = only(CUMULATIVE_WORDS, None).or_else(|| only(PROBABILITY_WORDS, None))?;
    Some((only(SIZE_WORDS, Some(probabilities))?, probabilities))
}

fn size(cell: &str, decimal_commas: bool) -> Result<f64, String> {
    let grouped = |mark| {
        let mut groups = cell.split(mark);
        let leads = |group: &str| matches!(group.parse(), Ok(1..1000)) && !group.starts_with('0');
        let follows = |group: &str| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit());
        cell.contains(mark) && groups.next().is_some_and(leads) && groups.all(follows)
    };
    if grouped(',') || (decimal_commas && grouped('.')) {
        return Err(format!(
            "the mark in size {cell:?} could group thousands or start decimals (write sizes with \
             no digit grouping, as in 10000)"
        ));
    }
    number(cell, "size")
}

fn number(cell: &str, what: &str) -> Result<f64, String> {
    match cell.replace(',', ".").parse::<f64>() {
        Ok(value) if value.is_finite() && value >= 0.0 => Ok(value.abs()),
        _ => Err(format!(
            "expected a {what}, found {cell:?} (write a number of 0 or more, with no unit or \
             digit grouping)"
        )),
    }
}
