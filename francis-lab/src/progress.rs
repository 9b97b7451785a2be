//! Progress lines, notes and warnings for the user. They go to a callback that `commands` sets.

use std::sync::OnceLock;

pub static CALLBACK: OnceLock<fn(&str)> = OnceLock::new();

/// Hands one line to the callback. With no callback, as in a unit test, the line is dropped.
pub fn report(line: impl AsRef<str>) {
    CALLBACK.get().inspect(|callback| callback(line.as_ref()));
}
