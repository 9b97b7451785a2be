//! The size and the start of a listed flow: their units, their decimal marks and their limits.

use std::time::Duration;

use crate::config::units::Delay;

/// A second, in nanoseconds.
pub(super) const SECOND: f64 = 1e9;
const MAX_SIZE: f64 = 1e12;
/// In nanoseconds. Up to here, an `f64` is wrong by far less than the half that rounding removes.
const MAX_START: f64 = 24.0 * 3600.0 * SECOND;
const GROUPED: &str = "seems to have a mark that groups thousands";

/// What a file shows of how it writes decimals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    /// Some number has a comma that cannot group thousands.
    Comma,
    /// Semicolons separate the cells, so a comma starts decimals. A point may do so too.
    Either,
}

/// `text` is what the file has, for the message.
pub(super) fn checked_size(text: &str, bytes: f64) -> Result<u64, String> {
    match (1.0..=MAX_SIZE).contains(&bytes) {
        true => Ok(bytes.round() as u64),
        false => Err(format!("size {text:?} is out of range (write 1 byte to 1000GB)")),
    }
}

pub(super) fn checked_start(text: &str, nanoseconds: f64) -> Result<Duration, String> {
    match (0.0..=MAX_START).contains(&nanoseconds) {
        true => Ok(Duration::from_nanos(nanoseconds.round() as u64)),
        false => Err(format!("start {text:?} is out of range (write a time from 0 to 24 hours)")),
    }
}

/// The bytes in a unit such as `kB`. `None` for an unknown unit, and for one such as `Mb` that may
/// mean bits.
pub fn bytes_in(unit: &str) -> Option<f64> {
    if unit.ends_with('b') && unit.starts_with(char::is_uppercase) {
        return None;
    }
    let unit = unit.to_ascii_lowercase();
    let prefix = ["bytes", "byte", "b"].iter().find_map(|bytes| unit.strip_suffix(bytes));
    Some(match prefix.unwrap_or(&unit) {
        "" => 1.0,
        "k" | "kilo" => 1e3,
        "m" | "mega" => 1e6,
        "g" | "giga" => 1e9,
        "ki" => 1024.0,
        "mi" => 1024.0 * 1024.0,
        "gi" => 1024.0 * 1024.0 * 1024.0,
        _ => return None,
    })
}

/// A start takes the same units as a delay, though it may be longer than any delay.
pub(super) fn nanoseconds_in(unit: &str) -> Option<f64> {
    let one = unit.starts_with(char::is_alphabetic).then(|| format!("1 {unit}"))?;
    Some(one.parse::<Delay>().ok()?.0.as_nanos() as f64)
}

/// A cell's size. `heading` is the unit that its column names, in bytes.
pub(super) fn size(cell: &str, heading: Option<f64>, mark: DecimalMark) -> Result<u64, String> {
    let refuse = |cause| format!("size {cell:?} {cause} (write a size such as 1500, 20kB or 1MiB)");
    let (digits, unit) = split_unit(cell);
    let number = number(digits, mark).map_err(refuse)?;
    let scale = if unit.is_empty() { heading.or(Some(1.0)) } else { bytes_in(unit) };
    let scale = scale.ok_or_else(|| refuse("has no known unit of bytes"))?;
    // Nobody means one byte by 1.000, whatever the decimal mark is.
    if scale == 1.0 && (is_grouped(digits, ',') || is_grouped(digits, '.')) {
        return Err(refuse(GROUPED));
    }
    if scale == 1.0 && number.fract() > 0.0 {
        return Err(refuse("is not a whole number of bytes"));
    }
    checked_size(cell, number * scale)
}

/// A cell's time. `heading` is the unit that its column names, in nanoseconds.
pub(super) fn start(
    cell: &str,
    heading: Option<f64>,
    mark: DecimalMark,
) -> Result<Duration, String> {
    let refuse = |cause| format!("start {cell:?} {cause} (write a time such as 250us or 1.5s)");
    let (digits, unit) = split_unit(cell);
    let number = number(digits, mark).map_err(refuse)?;
    let scale = match (unit, heading) {
        ("", Some(scale)) => scale,
        ("", None) if number <= 0.0 => SECOND,
        ("", None) => {
            return Err(format!(
                "start {cell:?} has no unit (write one, as in {cell}s, or name it in the header, \
                 as in start_s or start_us)"
            ));
        }
        _ => nanoseconds_in(unit).ok_or_else(|| refuse("has an unknown unit"))?,
    };
    checked_start(cell, number * scale)
}

pub(super) fn has_decimal_comma(cell: &str) -> bool {
    let (digits, _) = split_unit(cell);
    digits.contains(',') && !digits.contains('.') && !is_grouped(digits, ',')
}

/// No unit starts with an `e`, so one belongs to an exponent.
fn split_unit(cell: &str) -> (&str, &str) {
    let starts_unit = |c: char| c.is_alphabetic() && !"eE".contains(c);
    let (digits, unit) = cell.split_at(cell.find(starts_unit).unwrap_or(cell.len()));
    (digits.trim_end(), unit)
}

fn number(digits: &str, mark: DecimalMark) -> Result<f64, &'static str> {
    let is_ambiguous = match mark {
        DecimalMark::Point => is_grouped(digits, ','),
        DecimalMark::Comma => is_grouped(digits, '.'),
        DecimalMark::Either => false,
    };
    let has_groups = || [',', '.', ' ', '\u{a0}', '\u{202f}', '\''].map(|c| is_grouped(digits, c));
    match digits.replace(',', ".").parse() {
        Ok(_) if is_ambiguous => Err(GROUPED),
        Ok(number) => Ok(number),
        Err(_) if has_groups().contains(&true) => Err(GROUPED),
        Err(_) => Err("is not a number"),
    }
}

/// Whether `mark` stands just where it would group thousands.
fn is_grouped(digits: &str, mark: char) -> bool {
    let Some((first, rest)) = digits.split_once(mark) else { return false };
    let is_group = |group: &str| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit());
    matches!(first.parse(), Ok(1..1000))
        && !first.starts_with('0')
        && rest.split(mark).all(is_group)
}
