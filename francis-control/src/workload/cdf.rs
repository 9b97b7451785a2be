//! Decides what a file's numbers mean, and checks that they form a cumulative distribution.

use std::fmt::Display;

use super::table::{Row, Table};
use super::{Assumptions, Interpolation, Point, ProbabilityUnit, ReadOptions, SizeUnit, Workload};
use crate::config::input::InputError;

/// How far from 1 the last probability may be, since files hold rounded sums.
const ROUNDING: f64 = 1e-6;
const MAX_FLOW_BYTES: f64 = 1e12;

/// A value, and the reason for it.
type Inferred<T> = (T, &'static str);

pub(super) fn interpret(
    file_name: &str,
    table: &Table,
    reading: ReadOptions,
) -> Result<Workload, InputError> {
    let refuse = |(line, message)| InputError::new(file_name, Some(line), message);
    let mut notes = Vec::new();
    let unit = match reading.unit {
        Some(unit) => (unit, "as asked"),
        None => infer_unit(table).map_err(refuse)?,
    };
    let unit = noted(&mut notes, "size unit", unit);
    let interpolation = reading.interpolation.map(|given| (given, "as asked"));
    let interpolation = interpolation.unwrap_or_else(|| infer_interpolation(table));
    let interpolation = noted(&mut notes, "interpolation", interpolation);
    let probability = reading.probability.map(|given| (given, "as asked"));
    let probability = probability.unwrap_or_else(|| infer_probability(table));
    let probability = noted(&mut notes, "probability", probability);

    let points = points(&table.rows, unit, probability).map_err(refuse)?;
    let assumptions =
        Assumptions { unit, interpolation, probability, points: table.rows.len(), notes };
    let mut workload = Workload { points, assumptions };

    let mean = workload.mean_bytes() / unit.bytes();
    if mean <= 0.0 {
        let message = "every flow has size 0 (check that the sizes are in the first column)";
        return Err(InputError::new(file_name, None, message));
    }
    if let Some(stated) = table.stated_mean.filter(|stated| (stated - mean).abs() > 0.01 * mean) {
        workload.assumptions.notes.push(format!(
            "the file states a mean of {stated} {unit}, but its points give {mean:.1}, which is used"
        ));
    }
    Ok(workload)
}

fn noted<T: Display>(notes: &mut Vec<String>, what: &str, (value, reason): Inferred<T>) -> T {
    notes.push(format!("{what}: {value}, {reason}"));
    value
}

fn infer_unit(table: &Table) -> Result<Inferred<SizeUnit>, (usize, String)> {
    if let Some((line, words)) = &table.size_heading {
        for word in words {
            let unit = match word.as_str() {
                "bytes" | "byte" => SizeUnit::Bytes,
                "kb" | "kbyte" | "kbytes" | "kilobytes" => SizeUnit::Kilobytes,
                "packets" | "pkts" => SizeUnit::Packets,
                "kib" | "mb" | "mib" | "gb" | "gib" | "megabytes" | "bits" | "kbit" | "mbit" => {
                    let mend = "convert them to bytes, kilobytes or packets";
                    return Err((*line, format!("the header gives sizes in {word:?} ({mend})")));
                }
                _ => continue,
            };
            return Ok((unit, "as the header says"));
        }
    }
    Ok(if table.ns2 {
        (SizeUnit::Packets, "of 1460 bytes, because three columns are the form that ns-2 reads")
    } else {
        (SizeUnit::Bytes, "because the file names no unit")
    })
}

fn infer_interpolation(table: &Table) -> Inferred<Interpolation> {
    match table.stated_mean {
        Some(_) => (Interpolation::Step, "because the file starts with its mean, as Homa's do"),
        None => (Interpolation::Linear, "the default: sizes are uniform between points"),
    }
}

fn infer_probability(table: &Table) -> Inferred<ProbabilityUnit> {
    let last = table.rows.last().map_or(0.0, |row| row.probability);
    if table.rows.iter().any(|row| row.percent_sign) {
        (ProbabilityUnit::Percent, "because of the % signs")
    } else if last > 2.0 {
        // A fraction that overshoots a little is reported as that, and not as 1.02%.
        (ProbabilityUnit::Percent, "because the last is 100")
    } else {
        (ProbabilityUnit::Fraction, "because the last is 1")
    }
}

fn points(
    rows: &[Row],
    unit: SizeUnit,
    probability: ProbabilityUnit,
) -> Result<Vec<Point>, (usize, String)> {
    let (Some(first), Some(last)) = (rows.first(), rows.last()) else {
        return Err((1, "the file has no points".to_owned()));
    };
    for (before, row) in rows.iter().zip(rows.iter().skip(1)) {
        let (what, from, to, mend) = if row.size < before.size {
            ("size", before.size, row.size, "list the sizes in rising order")
        } else if row.probability < before.probability {
            let mend = "give the share of flows up to each size, which never falls";
            ("probability", before.probability, row.probability, mend)
        } else {
            continue;
        };
        let message = format!("the {what} falls to {to} from {from} on line {}", before.line);
        return Err((row.line, format!("{message} ({mend})")));
    }

    let whole = match probability {
        ProbabilityUnit::Fraction => 1.0,
        ProbabilityUnit::Percent => 100.0,
    };
    if let Some(row) = rows.iter().find(|row| row.probability > whole * (1.0 + ROUNDING)) {
        let mend = "put the size first, then a probability that ends at 1 or 100";
        return Err((
            row.line,
            format!("probability {} is above {whole} ({mend})", row.probability),
        ));
    }
    let end = last.probability;
    if end < whole * (1.0 - ROUNDING) {
        let percent = ((1.0 - end / whole) * 1e6).round() / 1e4;
        let message = format!(
            "the distribution ends at {end}, not {whole}, so {percent}% of flows have no size \
             (add the missing points, up to {whole})"
        );
        return Err((last.line, message));
    }
    if let Some(row) = rows.iter().find(|row| row.size * unit.bytes() > MAX_FLOW_BYTES) {
        let message = format!("{} {unit} is above the limit of 1 TB (check the unit)", row.size);
        return Err((row.line, message));
    }

    // Flows below the first point have no other size to take than its own.
    let start = Point { bytes: first.size * unit.bytes(), share: 0.0 };
    let point = |row: &Row| Point { bytes: row.size * unit.bytes(), share: row.probability / end };
    Ok([start].into_iter().chain(rows.iter().map(point)).collect())
}
