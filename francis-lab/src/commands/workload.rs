//! `francis workload show`.

use anyhow::Result;
use francis_control::workload::{Assumptions, Workload};
use serde::Serialize;

use crate::fct::options::ReadingOptions;
use crate::output::Output;

#[derive(Serialize)]
struct Report {
    mean_bytes: f64,
    median_bytes: f64,
    /// Flows above this are large.
    p90_bytes: f64,
    p99_bytes: f64,
    max_bytes: f64,
    #[serde(flatten)]
    assumed: Assumptions,
}

pub fn show(name: &str, reading: &ReadingOptions, output: Output) -> Result<()> {
    let workload = reading.read(name)?;
    let [median_bytes, p90_bytes, p99_bytes, max_bytes] =
        [0.5, 0.9, 0.99, 1.0].map(|p| workload.quantile(p));
    let report = Report {
        mean_bytes: workload.mean_bytes(),
        median_bytes,
        p90_bytes,
        p99_bytes,
        max_bytes,
        assumed: workload.assumptions(),
    };
    output.emit(&report, |report| {
        let sizes = format!("Median {median_bytes:.0}, 90% {p90_bytes:.0}, 99% {p99_bytes:.0}, largest {max_bytes:.0} bytes.");
        let notes: String = report.assumed.notes.iter().map(|note| format!("\n  {note}")).collect();
        format!("{}\n{sizes}{notes}", summary(name, &workload))
    })
}

/// One line with the mean, and how the file was read.
pub fn summary(name: &str, workload: &Workload) -> String {
    let Assumptions { unit, interpolation, probability, points, .. } = workload.assumptions();
    format!(
        "{name}: mean {:.1} bytes; {points} points, read as {unit} and {probability}, {interpolation} between points.",
        workload.mean_bytes()
    )
}
