//! Reads a list of flows from CSV, as people type it and as spreadsheets save it.

use super::columns::{self, Column};
use super::quantities::{self, DecimalMark};
use super::{FlowList, ListedFlow};
use crate::config::input::{Problem, check_name};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many lines with text are searched for the header.
const MAX_HEADER_LINES: usize = 20;

struct Row {
    line: usize,
    /// Without the empty cells at the end.
    cells: Vec<String>,
}

pub(super) struct Header<'a> {
    row: Row,
    columns: [Column; 4],
    separator: u8,
    /// The text before the header's line, and the text after it.
    above: &'a str,
    below: &'a str,
}

impl<'a> Header<'a> {
    /// The first line that heads all four columns, or else what is wrong with the first that heads
    /// some. The header itself shows the separator, so Excel's `sep=` line need not be read.
    pub fn find(text: &'a str) -> Option<Result<Self, Problem>> {
        let (mut end, mut problem) = (0, None);
        let lines = (1..).zip(text.split_inclusive('\n')).map(|(line, content)| {
            end += content.len();
            (line, content, &text[..end - content.len()], &text[end..])
        });
        let lines = lines.filter(|(_, content, ..)| content.contains(char::is_alphanumeric));
        for (line, content, above, below) in lines.take(MAX_HEADER_LINES) {
            for separator in SEPARATORS {
                let Some(Ok(row)) = rows(content, line, separator).next() else { continue };
                match columns::find(&row.cells) {
                    Some(Ok(columns)) => {
                        return Some(Ok(Self { row, columns, separator, above, below }));
                    }
                    Some(Err(cause)) => problem = problem.or(Some(Problem::at(line, cause))),
                    None => {}
                }
            }
        }
        problem.map(Err)
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let is_text = |line: &str| {
            let line = line.trim_start_matches([' ', '"']).to_ascii_lowercase();
            line.contains(char::is_alphanumeric)
                && !line.starts_with("sep=")
                && !line.starts_with('#')
        };
        if self.above.lines().any(is_text) {
            notes.push(format!("ignored the text above the header on line {}", self.row.line));
        }
        let is_read = |index| self.columns.iter().any(|column| column.index == index);
        let others: Vec<String> = (self.row.cells.iter().enumerate())
            .filter(|(index, heading)| !is_read(*index) && !heading.is_empty())
            .map(|(_, heading)| format!("{:?}", &heading[..heading.floor_char_boundary(40)]))
            .collect();
        match others.len() {
            0 => {}
            1..=3 => notes.push(format!("ignored other columns: {}", others.join(", "))),
            count => notes.push(format!("ignored {count} other columns")),
        }
        notes
    }
}

pub(super) fn read(header: Header<'_>) -> Result<FlowList, Problem> {
    let mut rows = rows(header.below, header.row.line + 1, header.separator)
        .collect::<Result<Vec<Row>, Problem>>()?;
    rows.retain(|row| row.cells.first().is_some_and(|first| !first.starts_with('#')));
    let [src, dst, size, start] = header.columns;
    let cells_of = |columns: [Column; 2]| {
        rows.iter().flat_map(move |row| columns.map(|it| row.cells.get(it.index))).flatten()
    };
    let mark = match header.separator {
        _ if cells_of([size, start]).any(|it| quantities::has_decimal_comma(it)) => {
            DecimalMark::Comma
        }
        b';' => DecimalMark::Either,
        _ => DecimalMark::Point,
    };
    let mut notes = header.notes();
    if cells_of([src, dst]).any(|cell| cell.parse::<u64>().is_ok()) {
        notes.push("took each number in src or dst for a host, as in h7 for 7".to_owned());
    }
    let flow = |row| flow(row, &header, mark).map_err(|cause| Problem::at(row.line, cause));
    Ok(FlowList { flows: rows.iter().map(flow).collect::<Result<_, _>>()?, is_ns3: false, notes })
}

fn flow(row: &Row, header: &Header<'_>, mark: DecimalMark) -> Result<ListedFlow, String> {
    let (found, headed) = (row.cells.len(), header.row.cells.len());
    if found > headed {
        return Err(format!(
            "the row has {found} cells, and the header has {headed} (give each column a heading, \
             and put a number that has a comma in quotes)"
        ));
    }
    let cell = |column: Column, name: &str| {
        let cell = row.cells.get(column.index).filter(|cell| !cell.is_empty());
        cell.ok_or_else(|| format!("the row has no {name} (fill in src, dst, bytes and start)"))
    };
    let host = |column, name| {
        let cell = cell(column, name)?;
        match cell.parse::<u64>() {
            Ok(number) => Ok(format!("h{number}")),
            Err(_) => check_name(cell).map(|()| cell.clone()).map_err(|it| format!("{name}: {it}")),
        }
    };
    let [src, dst, size, start] = header.columns;
    Ok(ListedFlow {
        line: row.line,
        src: host(src, "src")?,
        dst: host(dst, "dst")?,
        bytes: quantities::size(cell(size, "bytes")?, size.unit, mark)?,
        start: quantities::start(cell(start, "start")?, start.unit, mark)?,
    })
}

/// The rows of `text`, whose first line has the number `first_line`.
fn rows(
    text: &str,
    first_line: usize,
    separator: u8,
) -> impl Iterator<Item = Result<Row, Problem>> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    let (mut reader, mut record) = (builder.from_reader(text.as_bytes()), csv::StringRecord::new());
    std::iter::from_fn(move || {
        let before = reader.position().clone();
        let has_read = reader.read_record(&mut record);
        let source = &text.as_bytes()[before.byte() as usize..reader.position().byte() as usize];
        // The reader skips empty lines as a part of the next row.
        let skipped = source.iter().take_while(|&&byte| byte == b'\n').count();
        let line = first_line + before.line() as usize - 1 + skipped;
        match has_read {
            Ok(false) => return None,
            Ok(true) => {}
            Err(error) => return Some(Err(Problem::at(line, error))),
        }
        // The reader would take all the rows that follow for one cell.
        let quotes = source.iter().filter(|&&byte| byte == b'"').count();
        if quotes % 2 == 1 && record.as_slice().contains('\n') {
            return Some(Err(Problem::at(line, "a quote is not closed (close it, or remove it)")));
        }
        let is_padding = |c: char| c.is_whitespace() || "\"'\u{feff}".contains(c);
        let mut cells: Vec<String> =
            record.iter().map(|cell| cell.trim_matches(is_padding).to_owned()).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        Some(Ok(Row { line, cells }))
    })
}
