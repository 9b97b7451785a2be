//! The time and memory that a lab takes.

use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::{BenchLab, Settings};
use crate::machine::{available_memory, memory_figure};
use crate::progress;
use crate::text::{cells, table};

#[derive(Serialize)]
pub struct Row {
    topology: &'static str,
    /// The time from the command until the lab forwards.
    seconds: f64,
    /// The fall in the machine's available memory, so with the kernel's share and the hosts.
    mb_per_switch: f64,
    /// The largest daemon's resident set, with the pages that all daemons share.
    daemon_rss_mb: f64,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let measure = |topology| {
        progress::report(format!("start-up: {topology}"));
        let (start, before) = (Instant::now(), available_memory()?);
        let own = BenchLab::up(settings, Default::default(), &[topology])?;
        let (seconds, used) =
            (start.elapsed().as_secs_f64(), before.saturating_sub(available_memory()?));
        let mut largest = 0;
        for pid in own.lab.state()?.daemons.iter().filter_map(|daemon| daemon.pid) {
            largest = largest.max(memory_figure(&format!("/proc/{pid}/status"), "VmRSS")?);
        }
        let mb_per_switch = used as f64 / 1e6 / own.plan.switches.len() as f64;
        Ok(Row { topology, seconds, mb_per_switch, daemon_rss_mb: largest as f64 / 1e6 })
    };
    ["fattree4", "fattree8"].into_iter().map(measure).collect()
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|Row { topology, seconds, mb_per_switch, daemon_rss_mb }| {
        cells![
            topology,
            format!("{seconds:.2}"),
            format!("{mb_per_switch:.1}"),
            format!("{daemon_rss_mb:.1}")
        ]
    });
    table(["START-UP", "SECONDS", "MB PER SWITCH", "DAEMON RSS MB"], rows)
}
