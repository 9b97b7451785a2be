//! Unshaped forwarding across five switches, beside the baselines.

use anyhow::Result;
use francis_control::balancing::Balancer;
use serde::Serialize;

use super::{BenchLab, Chain, HOPS, HostPair, Offloads, Settings};
use crate::progress;
use crate::text::{cells, or_dash, sections, table};

#[derive(Serialize)]
pub struct Row {
    data_plane: &'static str,
    /// The median of `tcp_runs_gbit`.
    tcp_gbit: f64,
    tcp_runs_gbit: Vec<f64>,
    versus_kernel: f64,
    versus_stock_kernel: f64,
    versus_bare_xdp: f64,
    /// None with stock offloads, where a batch of small packets would cross the hops as one.
    packets_per_second: Option<f64>,
    /// One core's time for a 64-byte packet, from the sender's socket to the receiver's interface.
    ns_per_packet: Option<f64>,
    /// What one hop costs beyond a bare redirect.
    extra_ns_per_hop: Option<f64>,
}

pub fn measure(settings: &Settings) -> Result<Vec<Row>> {
    let (routed, bare) = (Chain::routed()?, Chain::bare_xdp()?);
    let stock = Chain::routed_with(Offloads::Stock)?;
    let up = |lb| BenchLab::up(settings, lb, &["fattree4", "--rate", "unlimited"]);
    let (ecmp, p4te) = (up(Balancer::Ecmp)?, up(Balancer::P4te)?);
    let networks = [
        ("kernel routing", &routed.ends),
        ("bare XDP redirect", &bare.ends),
        ("francis, ecmp", &ecmp.ends()?),
        ("francis, p4te", &p4te.ends()?),
        ("kernel routing, stock offloads", &stock.ends),
    ];
    let last = networks.len() - 1;

    // Alternating the networks spreads machine noise evenly.
    let in_turns = |what: &str, count: usize, run: &dyn Fn(&HostPair) -> Result<f64>| {
        let mut results = vec![Vec::new(); count];
        for round in 1..=settings.repeat {
            progress::report(format!("forwarding: {what}, round {round} of {}", settings.repeat));
            for ((_, ends), runs) in networks.iter().zip(&mut results) {
                runs.push(run(ends)?);
            }
        }
        anyhow::Ok(results)
    };
    let tcp =
        in_turns("TCP", networks.len(), &|ends| Ok(ends.tcp_goodput(settings.seconds)? / 1e9))?;
    let small =
        in_turns("64-byte packets", last, &|ends| ends.small_packet_rate(settings.seconds.min(2)))?;
    let rate = |index: usize| small.get(index).map(|runs| median(runs));

    let row = |(index, &(data_plane, _)): (usize, &(&'static str, &HostPair))| Row {
        data_plane,
        tcp_gbit: median(&tcp[index]),
        tcp_runs_gbit: tcp[index].clone(),
        versus_kernel: median(&tcp[index]) / median(&tcp[0]),
        versus_stock_kernel: median(&tcp[index]) / median(&tcp[last]),
        versus_bare_xdp: median(&tcp[index]) / median(&tcp[1]),
        packets_per_second: rate(index),
        ns_per_packet: rate(index).map(|rate| 1e9 / rate),
        extra_ns_per_hop: rate(index)
            .map(|rate| (1e9 / rate - 1e9 / median(&small[1])) / HOPS as f64),
    };
    Ok(networks.iter().enumerate().map(row).collect())
}

pub fn median(runs: &[f64]) -> f64 {
    let mut sorted = runs.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|row| {
        let runs = || row.tcp_runs_gbit.iter().copied();
        cells![
            row.data_plane,
            format!("{:.2}", row.tcp_gbit),
            format!("{:.2}-{:.2}", runs().fold(f64::MAX, f64::min), runs().fold(0.0, f64::max)),
            format!("{:.2}", row.versus_kernel),
            format!("{:.2}", row.versus_stock_kernel),
            format!("{:.2}", row.versus_bare_xdp),
            or_dash(row.packets_per_second.map(|rate| format!("{:.2}", rate / 1e6))),
            or_dash(row.ns_per_packet.map(|time| format!("{time:.0}"))),
            or_dash(row.extra_ns_per_hop.map(|time| format!("{time:+.0}")))
        ]
    });
    let table = table(
        [
            "FIVE HOPS",
            "TCP GBIT/S",
            "RANGE",
            "x KERNEL",
            "x STOCK",
            "x BARE",
            "64 B MPPS",
            "NS/PACKET",
            "NS/HOP OVER BARE",
        ],
        rows,
    );
    let note = "In all rows but the last, the hosts' offloads are off, so frames have their size on a wire.\n\
                With stock offloads, TCP's packets of up to 64 kB cross every hop whole.";
    if table.is_empty() { table } else { sections([table, note.to_owned()]) }
}
