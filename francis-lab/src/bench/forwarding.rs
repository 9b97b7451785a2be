//! Unshaped forwarding across five switches, beside the baselines.

use anyhow::Result;
use francis_control::balancing::Balancer;
use serde::Serialize;

use super::OwnLab;
use super::baseline::{Chain, HOPS};
use super::traffic::Ends;
use crate::cli::BenchOptions;
use crate::output::table;

#[derive(Serialize)]
pub struct Row {
    data_plane: &'static str,
    /// The median of `tcp_runs_gbit`.
    tcp_gbit: f64,
    tcp_runs_gbit: Vec<f64>,
    versus_kernel: f64,
    versus_bare_xdp: f64,
    packets_per_second: f64,
    /// One core's time for a 64-byte packet, from the sender's socket to the receiver's interface.
    ns_per_packet: f64,
    /// What one hop costs beyond a bare redirect.
    extra_ns_per_hop: f64,
}

pub fn measure(options: &BenchOptions) -> Result<Vec<Row>> {
    let (routed, bare) = (Chain::routed()?, Chain::bare_xdp()?);
    let up = |lb| OwnLab::up(lb, &["fattree4", "--rate", "unlimited"]);
    let (ecmp, p4te) = (up(Balancer::Ecmp)?, up(Balancer::P4te)?);
    let networks = [
        ("kernel routing", &routed.ends),
        ("bare XDP redirect", &bare.ends),
        ("francis, ecmp", &ecmp.ends()?),
        ("francis, p4te", &p4te.ends()?),
    ];

    // Taking turns spreads the machine's moods evenly.
    let in_turns = |what: &str, run: &dyn Fn(&Ends) -> Result<f64>| {
        let mut results = vec![Vec::new(); networks.len()];
        for round in 1..=options.repeat {
            eprintln!("forwarding: {what}, round {round} of {}", options.repeat);
            for ((_, ends), runs) in networks.iter().zip(&mut results) {
                runs.push(run(ends)?);
            }
        }
        anyhow::Ok(results)
    };
    let tcp = in_turns("TCP", &|ends| Ok(ends.tcp_goodput(options.seconds)? / 1e9))?;
    let small =
        in_turns("64-byte packets", &|ends| ends.small_packet_rate(options.seconds.min(2)))?;

    let row = |(index, &(data_plane, _)): (usize, &(&'static str, &Ends))| Row {
        data_plane,
        tcp_gbit: median(&tcp[index]),
        tcp_runs_gbit: tcp[index].clone(),
        versus_kernel: median(&tcp[index]) / median(&tcp[0]),
        versus_bare_xdp: median(&tcp[index]) / median(&tcp[1]),
        packets_per_second: median(&small[index]),
        ns_per_packet: 1e9 / median(&small[index]),
        extra_ns_per_hop: (1e9 / median(&small[index]) - 1e9 / median(&small[1])) / HOPS as f64,
    };
    Ok(networks.iter().enumerate().map(row).collect())
}

fn median(runs: &[f64]) -> f64 {
    let mut sorted = runs.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

pub fn describe(rows: &[Row]) -> String {
    let rows = rows.iter().map(|row| {
        let runs = || row.tcp_runs_gbit.iter().copied();
        [
            row.data_plane.to_owned(),
            format!("{:.2}", row.tcp_gbit),
            format!("{:.2}-{:.2}", runs().fold(f64::MAX, f64::min), runs().fold(0.0, f64::max)),
            format!("{:.2}", row.versus_kernel),
            format!("{:.2}", row.versus_bare_xdp),
            format!("{:.2}", row.packets_per_second / 1e6),
            format!("{:.0}", row.ns_per_packet),
            format!("{:+.0}", row.extra_ns_per_hop),
        ]
    });
    table(
        [
            "FIVE HOPS",
            "TCP GBIT/S",
            "RANGE",
            "x KERNEL",
            "x BARE",
            "64 B MPPS",
            "NS/PACKET",
            "NS/HOP OVER BARE",
        ],
        rows,
    )
}
