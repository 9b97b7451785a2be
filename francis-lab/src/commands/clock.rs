//! `francis clock`.

use anyhow::Result;

use super::output::Output;
use crate::lab::Lab;
use crate::lab::query::clock::{Report, Row, report};
use crate::text::{counted, or_dash, sections, table};

pub fn run(lab: &Lab, switch: Option<&str>, samples: u32, output: Output) -> Result<()> {
    output.emit(&report(lab, switch, samples)?, describe)
}

fn describe(report: &Report) -> String {
    let micros = |nanos: i64| format!("{:.2}", nanos as f64 / 1e3);
    let mut rows: Vec<&Row> = report.switches.iter().collect();
    rows.sort_by_key(|row| row.depth);
    let rows = rows.into_iter().map(|row| {
        [
            format!("{}{}", "  ".repeat(row.depth.min(20) as usize), row.name),
            or_dash(row.parent.as_ref()),
            or_dash(row.epsilon_ns.map(|bound| micros(bound as i64))),
            or_dash(row.error_ns.map(micros)),
            micros(row.noise_ns as i64),
            micros(row.offset_ns),
            format!("{:+.1}", row.drift_ppm),
        ]
    });
    let verdict = match report.samples {
        0 => String::new(),
        all => format!(
            " The error was over its bound in {} of {}.",
            report.violations,
            counted(all as usize, "sample")
        ),
    };
    sections([
        table(
            ["SWITCH", "PARENT", "BOUND us", "ERROR us", "HOP NOISE us", "OFFSET us", "DRIFT ppm"],
            rows,
        ),
        format!(
            "The root is {}, and the depth {}.{verdict}",
            report.roots.join(" and "),
            report.depth
        ),
    ])
}
