//! The ways in which people write numbers and units.

use std::ops::RangeInclusive;

/// Why a text is not a valid quantity, and what to write instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} {cause} (write {mend})")]
pub struct UnitError {
    text: String,
    cause: &'static str,
    mend: &'static str,
}

impl UnitError {
    pub(super) fn new(text: &str, cause: &'static str, mend: &'static str) -> Self {
        Self { text: text.to_owned(), cause, mend }
    }
}

/// A rate of any size: `100mbit`, `100 Mb/s`, `100M` or `100 megabits per second`.
pub(crate) fn bits_per_second(text: &str) -> Result<f64, UnitError> {
    let refuse = |cause| UnitError::new(text, cause, "a rate such as 100mbit, or unlimited");
    let (number, unit) = number_and_unit(text).map_err(refuse)?;
    if unit.is_empty() {
        return Err(refuse("has no unit"));
    }
    let unit: String = unit.split_whitespace().collect();
    let lower = unit.to_ascii_lowercase();
    let per_second = ["/s", "/sec", "/second", "persecond", "ps"];
    let amount = per_second.iter().find_map(|time| lower.strip_suffix(time));
    // Capitals throughout, as in `MBPS`, say nothing by their `B`.
    let has_capital_b = amount.is_some_and(|amount| unit[..amount.len()].ends_with('B'));
    if (has_capital_b && !unit.ends_with("PS")) || lower.contains("byte") {
        return Err(UnitError::new(text, "could mean bytes or bits", "bits, as in 100mbit"));
    }
    let bits: &[&str] = if amount.is_some() { &["bits", "bit", "b"] } else { &["bits", "bit", ""] };
    let scale = match bits.iter().find_map(|bits| amount.unwrap_or(&lower).strip_suffix(bits)) {
        Some("") => 1.0,
        Some("k" | "kilo") => 1e3,
        Some("m" | "mega") => 1e6,
        Some("g" | "giga") => 1e9,
        Some("t" | "tera") => 1e12,
        _ => return Err(refuse("has an unknown unit")),
    };
    Ok(number * scale)
}

pub(super) fn nanoseconds_in(unit: &str) -> Option<f64> {
    let unit = unit.to_lowercase();
    match ["seconds", "second", "secs", "sec", "s"].iter().find_map(|end| unit.strip_suffix(end))? {
        "n" | "nano" => Some(1.0),
        // The micro sign and the Greek mu look alike, and keyboards give either.
        "u" | "\u{b5}" | "\u{3bc}" | "micro" => Some(1e3),
        "m" | "milli" => Some(1e6),
        "" => Some(1e9),
        _ => None,
    }
}

/// Splits `1.5 gbit` into 1.5 and `gbit`, or gives the cause of failure.
pub(super) fn number_and_unit(text: &str) -> Result<(f64, &str), &'static str> {
    let text = text.trim();
    // No unit starts with an `e`, so one here belongs to an exponent.
    let in_number = |c: char| c.is_ascii_digit() || ".+-eE".contains(c);
    let (number, unit) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    match number.parse::<f64>() {
        Err(_) => Err("does not start with a number"),
        Ok(_) if unit.starts_with(',') => Err("has a comma in its number"),
        Ok(number) if number < 0.0 => Err("is negative"),
        Ok(number) => Ok((number, unit.trim_start())),
    }
}

/// The nearest integer, unless it is outside `range` or would turn something into nothing.
pub(super) fn rounded_within(value: f64, range: RangeInclusive<u64>) -> Option<u64> {
    let rounded = value.round() as u64;
    (range.contains(&rounded) && (rounded > 0 || value == 0.0)).then_some(rounded)
}

/// A whole number in `range`, bare or followed by one of `units`.
pub(super) fn count(
    text: &str,
    units: &[&str],
    range: RangeInclusive<u64>,
) -> Result<u64, &'static str> {
    let (number, unit) = number_and_unit(text)?;
    if !unit.is_empty() && !units.iter().any(|known| known.eq_ignore_ascii_case(unit)) {
        return Err("has an unknown unit");
    }
    if number.fract() > 0.0 {
        return Err("is not a whole number");
    }
    rounded_within(number, range).ok_or("is out of range")
}

pub(super) fn packet_count(text: &str) -> Result<u32, &'static str> {
    count(text, &["p", "pkt", "pkts", "packet", "packets"], 1..=100_000).map(|count| count as u32)
}

/// `value` divided by ten to the power `places`, exactly and with no trailing zeros.
pub(super) fn decimal(value: u128, places: usize, unit: &str) -> String {
    let digits = format!("{value:0width$}", width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    match fraction.trim_end_matches('0') {
        "" => format!("{whole}{unit}"),
        fraction => format!("{whole}.{fraction}{unit}"),
    }
}
