//! `francis workload show`.

use anyhow::Result;
use clap::{Args, Subcommand};
use francis_control::workload::{
    Assumptions, Interpolation, ProbabilityUnit, ReadOptions, SizeUnit, Workload,
};
use serde::Serialize;

use super::output::Output;
use crate::experiment::arrivals::read_workload;

#[derive(Args)]
#[command(next_help_heading = "Reading a CDF file")]
pub struct ReadingOptions {
    /// bytes, kilobytes or packets [default: from the file]
    #[arg(long, value_name = "UNIT")]
    pub size_unit: Option<SizeUnit>,
    /// linear or step [default: from the file]
    #[arg(long, value_name = "KIND")]
    pub interpolation: Option<Interpolation>,
    /// fraction or percent [default: from the file]
    #[arg(long, value_name = "UNIT")]
    pub probability: Option<ProbabilityUnit>,
}

impl ReadingOptions {
    pub fn read(&self, name: &str) -> Result<Workload> {
        let Self { size_unit: unit, interpolation, probability } = *self;
        read_workload(name, ReadOptions { unit, interpolation, probability })
    }
}

#[derive(Subcommand)]
pub enum WorkloadCommand {
    /// Check a distribution, and say how it was read
    Show {
        /// websearch, datamining, or a CDF file
        workload: String,
        #[command(flatten)]
        reading: ReadingOptions,
    },
}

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
