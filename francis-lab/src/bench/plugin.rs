//! What a balancer costs as a user's own plug-in, beside the same source built in.

use anyhow::{Context, Result};
use francis_control::balancing::Balancer;
use francis_control::config::plugin::Folder;
use serde::Serialize;

use super::forwarding::median;
use super::{BenchLab, Settings};
use crate::progress;
use crate::text::{cells, table};

const DRILL: &str = include_str!("../../../francis-common/src/schemes/drill.rs");

#[derive(Serialize)]
pub struct Row {
    pipeline: &'static str,
    /// The median time for a 64-byte packet across five switches.
    built_in_ns: f64,
    own_ns: f64,
    /// The median of the ratios of runs that followed each other.
    versus_built_in: f64,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    if let Err(error) = crate::plugin::sysroot() {
        tracing::warn!("the cost of a plug-in is left out, since {error:#}");
        return Ok(Vec::new());
    }
    let folder = tempfile::tempdir()?;
    std::fs::create_dir(folder.path().join("src"))?;
    std::fs::write(folder.path().join("src/lib.rs"), DRILL)?;
    let own =
        Folder::parse(&folder.path().to_string_lossy()).context("the folder has no usable name")?;
    // With a delay, every switch but the first runs in the link engine.
    let row = |(pipeline, delay)| {
        let up =
            |lb| BenchLab::up(settings, lb, &["fattree4", "--rate", "unlimited", "--delay", delay]);
        let labs = [up(Balancer::Drill)?, up(Balancer::Own(own))?];
        let mut times = [Vec::new(), Vec::new()];
        for round in 1..=settings.repeat {
            progress::report(format!("plug-in: {pipeline}, round {round} of {}", settings.repeat));
            for (lab, times) in labs.iter().zip(&mut times) {
                times.push(1e9 / lab.ends()?.small_packet_rate(settings.seconds.min(2))?);
            }
        }
        let ratios: Vec<f64> =
            times[1].iter().zip(&times[0]).map(|(own, built_in)| own / built_in).collect();
        let [built_in_ns, own_ns] = times.map(|times| median(&times));
        Ok(Row { pipeline, built_in_ns, own_ns, versus_built_in: median(&ratios) })
    };
    [("XDP", "0"), ("link engine", "10us")].into_iter().map(row).collect()
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|Row { pipeline, built_in_ns, own_ns, versus_built_in }| {
        cells![
            pipeline,
            format!("{built_in_ns:.0}"),
            format!("{own_ns:.0}"),
            format!("{versus_built_in:.2}")
        ]
    });
    table(["DRILL IN", "BUILT IN, NS/PACKET", "AS A PLUG-IN", "x BUILT IN"], rows)
}
