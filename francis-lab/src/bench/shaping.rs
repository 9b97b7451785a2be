//! How closely shaped links keep to their rate.

use anyhow::Result;
use francis_control::config::units::Rate;
use serde::Serialize;

use super::{BenchLab, Settings};
use crate::lab::query::stats::{self, Fidelity};
use crate::progress;
use crate::text::{cells, table};

const RATES: [&str; 4] = ["1mbit", "10mbit", "100mbit", "1gbit"];
/// A full frame of 1,514 bytes carries 1,448 of a TCP stream that has timestamps.
pub const FRAME_PER_PAYLOAD: f64 = 1514.0 / 1448.0;

#[derive(Serialize)]
pub struct Row {
    rate: Rate,
    /// `all`, or `fabric` if the hosts' links are unlimited, so that a switch's queue is the bottleneck.
    shaped_links: &'static str,
    goodput_mbit: f64,
    /// Frame bytes carried, as a share of the rate.
    carried: f64,
    fidelity: Fidelity,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for name in RATES {
        for (shaped_links, host_rate) in [("all", name), ("fabric", "unlimited")] {
            progress::report(format!("shaping: {name} on {shaped_links} links"));
            let own = BenchLab::up(
                settings,
                Default::default(),
                &["fattree4", "--rate", name, "--host-rate", host_rate],
            )?;
            let goodput = own.ends()?.tcp_goodput(settings.seconds * 2)?;
            let switches = stats::of_all(&own.lab, &own.plan, false)?;
            let fidelity = Fidelity::of(&switches, Some(own.lab.state()?.cpu));
            let rate: Rate = name.parse()?;
            let carried =
                goodput * FRAME_PER_PAYLOAD / rate.bits_per_second().unwrap_or(u64::MAX) as f64;
            rows.push(Row { rate, shaped_links, goodput_mbit: goodput / 1e6, carried, fidelity });
        }
    }
    Ok(rows)
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|Row { rate, shaped_links, goodput_mbit, carried, fidelity }| {
        cells![
            rate,
            shaped_links,
            format!("{goodput_mbit:.3}"),
            format!("{:.1}%", carried * 100.0),
            format!("{} / {}", fidelity.lateness.p50_us, fidelity.lateness.p99_us),
            format!("{:.0}%", fidelity.cpu.unwrap_or_default().mean * 100.0),
            if fidelity.faithful { "yes".to_owned() } else { fidelity.problems.join("; ") }
        ]
    });
    table(
        ["RATE", "LINKS", "GOODPUT MBIT/S", "CARRIED", "LATE US P50 / P99", "CPU", "FAITHFUL"],
        rows,
    )
}
