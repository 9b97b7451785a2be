//! The CPU time that fat trees of several sizes take when they carry no traffic.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::{BenchLab, Settings};
use crate::failure::is_bad_input;
use crate::machine::CpuTime;
use crate::progress;
use crate::text::{cells, or_dash, table};

/// The time for the work of starting a lab to end.
const SETTLING: Duration = Duration::from_secs(1);

#[derive(Serialize)]
pub struct Row {
    topology: String,
    switches: Option<usize>,
    /// The share of all cores that was busy, with the kernel's work and every other program's.
    cpu: Option<f64>,
    /// Why this machine cannot hold the lab. The figures are then missing.
    refused: Option<String>,
}

/// `sizes` are the numbers of ports of the trees' switches.
pub fn measure(settings: &Settings, sizes: &[u8]) -> Result<Vec<Row>> {
    let measure = |size| {
        let topology = format!("fattree{size}");
        progress::report(format!("idle: {topology}"));
        let own = match BenchLab::up(settings, Default::default(), &[&topology]) {
            Err(error) if is_bad_input(&error) => {
                let refused = Some(format!("{error:#}"));
                return Ok(Row { topology, switches: None, cpu: None, refused });
            }
            result => result?,
        };
        sleep(SETTLING);
        let start = CpuTime::now()?;
        sleep(Duration::from_secs(settings.seconds.into()));
        let cpu = Some(CpuTime::now()?.busy_since(start));
        Ok(Row { topology, switches: Some(own.plan.switches.len()), cpu, refused: None })
    };
    sizes.iter().map(measure).collect()
}

pub fn describe(rows: &[Row]) -> String {
    let figures = rows.iter().map(|Row { topology, switches, cpu, .. }| {
        cells![topology, or_dash(*switches), or_dash(cpu.map(|it| format!("{:.1}%", it * 100.0)))]
    });
    let refusals: Vec<&str> = rows.iter().filter_map(|row| row.refused.as_deref()).collect();
    table(["IDLE", "SWITCHES", "CPU"], figures) + &refusals.join("\n")
}
