//! A size of a flow or of a payload.

use std::str::FromStr;

use francis_control::workload::bytes_in;

use super::results::SizeClasses;

/// A size in bytes, from 1 byte to 1 TB.
#[derive(Clone, Copy)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |cause| format!("{text:?} {cause} (give a size such as 1500, 20kB or 1MiB)");
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let scale = bytes_in(unit).ok_or_else(|| match bytes_in(&unit.to_lowercase()) {
            Some(_) => refuse("may be bits or bytes"),
            None => refuse("has an unknown unit"),
        })?;
        let number: f64 = number.trim().parse().map_err(|_| refuse("is no number"))?;
        let bytes = Some((number * scale).round()).filter(|it| (1.0..=1e12).contains(it));
        bytes.map(|bytes| Self(bytes as u64)).ok_or_else(|| refuse("is not from 1 byte to 1000GB"))
    }
}

/// Reads the limits of size classes, such as `10kB,1MB`.
pub fn classes(text: &str) -> Result<SizeClasses, String> {
    let limits = text.split(',').map(|limit| limit.trim().parse().map(|Size(bytes)| bytes));
    limits.collect::<Result<Vec<u64>, String>>()?.try_into()
}
