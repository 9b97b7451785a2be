//! `francis stats`.

use anyhow::Result;
use francis_switch::api::{self, BalancingStats, ClassStats, Drops, SwitchStats};
use francis_switch::rpc;
use serde::Serialize;

use super::output::Output;
use crate::lab::query::stats::{self, Fidelity, HostStats, Totals, host_stats};
use crate::lab::{DaemonState, Lab, Node, Request, standalone};
use crate::text::{cells, or_dash, sections, table};

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    totals: Totals,
    fidelity: Fidelity,
    balancing: BalancingStats,
    switches: Vec<SwitchStats>,
    hosts: Vec<HostStats>,
}

pub fn run(lab: &Lab, node: Option<&str>, reset: bool, output: Output) -> Result<()> {
    let (switches, hosts, state) =
        if let Some(directory) = node.and_then(|name| standalone(lab, name)) {
            (vec![rpc::call(&directory, &api::Request::Stats { reset })?], Vec::new(), None)
        } else {
            let state = lab.state()?;
            let plan = &state.plan;
            let is_up = |&switch: &usize| state.daemons[switch].state == DaemonState::Up;
            let (switches, hosts) = match node.map(|name| plan.node(name)).transpose()? {
                None => ((0..plan.switches.len()).filter(is_up).collect(), 0..plan.hosts.len()),
                Some(Node::Switch(switch)) => (vec![switch], 0..0),
                Some(Node::Host(host)) => (vec![plan.cables[host].a.switch], host..host + 1),
            };
            let switches =
                switches.into_iter().map(|switch| stats::of_switch(lab, plan, switch, reset));
            let switches = switches.collect::<Result<Vec<_>>>()?;
            if reset && node.is_none() {
                lab.ask::<()>(&Request::ResetCpu)?;
            }
            let hosts = hosts.filter(|&host| state.has_host(host));
            let hosts = hosts.map(|host| host_stats(lab, plan, host)).collect::<Result<_>>()?;
            (switches, hosts, Some(state))
        };
    let mut report = Report {
        totals: Totals::of(&switches),
        fidelity: match state {
            Some(state) => Fidelity::of_lab(&switches, &state),
            None => Fidelity::of(&switches, None),
        },
        balancing: BalancingStats::merge(switches.iter().map(|switch| &switch.balancing)),
        switches,
        hosts,
    };
    for switch in &mut report.switches {
        switch.lateness.buckets.clear();
        switch.balancing.event_latency.buckets.clear();
    }
    output.emit(&report, |report| report.describe(node.is_some()))
}

impl Report {
    fn describe(&self, by_port: bool) -> String {
        let switches = self.switches.iter().map(|switch| {
            let Totals { frames_in, frames_out, drops } = Totals::of(std::slice::from_ref(switch));
            let queue = switch.ports.iter().map(|port| port.queue_ns).max().unwrap_or(0);
            let peak = switch.ports.iter().map(|port| port.peak_queue_ns).max().unwrap_or(0);
            cells![switch.name, frames_in, frames_out, wait(queue), wait(peak), list(&drops)]
        });
        let ports =
            self.switches.iter().filter(|_| by_port).flat_map(|switch| &switch.ports).map(|port| {
                cells![
                    port.interface,
                    or_dash(port.peer.as_ref()),
                    if port.live { "live" } else { "dead" },
                    port.rx_frames,
                    port.tx_frames,
                    format!("{:.1}", port.tx_bytes as f64 / 1e6),
                    format!("{} ({})", port.queue_packets, wait(port.queue_ns)),
                    wait(port.peak_queue_ns),
                    port.ecn_marked,
                    list(&port.drops)
                ]
            });
        let hosts = self.hosts.iter().filter(|host| by_port || host.queue_bytes > 0);
        sections([
            table(["SWITCH", "FRAMES IN", "FRAMES OUT", "QUEUE", "PEAK", "DROPS"], switches),
            table(
                ["PORT", "PEER", "STATE", "RX", "TX", "TX MB", "QUEUE", "PEAK", "ECN", "DROPS"],
                ports,
            ),
            classes(&self.switches, by_port),
            table(
                ["HOST", "OWN QUEUE"],
                hosts.map(|host| [host.name.clone(), wait(host.queue_ns)]),
            ),
            balancing(&self.balancing),
            verdict(&self.fidelity),
        ])
    }
}

/// Each class of the ports that have a discipline. A whole lab's report has only the classes that
/// have been used.
fn classes(switches: &[SwitchStats], shows_unused: bool) -> String {
    let mut rows = Vec::new();
    for switch in switches {
        for port in &switch.ports {
            for class in &port.classes {
                let ClassStats { name, tx_frames, dropped, ecn_marked, queue_frames, .. } = class;
                if shows_unused || tx_frames + dropped + queue_frames > 0 {
                    let (peer, queue) = (or_dash(port.peer.as_ref()), port.link.queue.kind());
                    let megabytes = format!("{:.1}", class.tx_bytes as f64 / 1e6);
                    rows.push(cells![
                        switch.name,
                        port.interface,
                        peer,
                        format!("{queue} {name}"),
                        tx_frames,
                        megabytes,
                        queue_frames,
                        ecn_marked,
                        dropped
                    ]);
                }
            }
        }
    }
    table(["SWITCH", "PORT", "PEER", "CLASS", "TX", "TX MB", "WAITING", "ECN", "DROPS"], rows)
}

fn balancing(stats: &BalancingStats) -> String {
    let BalancingStats { decreases_sent, increases_sent, fake_acks_delivered, .. } = stats;
    let BalancingStats { events, lost_events, event_latency, .. } = stats;
    let mut text = String::new();
    if decreases_sent + increases_sent + fake_acks_delivered > 0 {
        text += &format!(
            "Fake ACKs: {decreases_sent} decreases and {increases_sent} increases made, {fake_acks_delivered} delivered.\n"
        );
    }
    if !stats.counters.is_empty() {
        text += &format!("The balancer's counters: {}.\n", list(&stats.counters));
    }
    if stats.corrected > 0 {
        text += &format!(
            "WARNING: the balancer chose a dead or wrong port for {} packets, which took their ECMP port instead.\n",
            stats.corrected
        );
    }
    if events + lost_events > 0 {
        let (median, p99) = (event_latency.p50_us, event_latency.p99_us);
        text += &format!(
            "Port events: {events}, and {lost_events} lost; {median} us to the table (median), {p99} us (p99)."
        );
    }
    text
}

fn verdict(Fidelity { faithful, problems, lateness, cpu, .. }: &Fidelity) -> String {
    let mut text = if *faithful {
        "The machine kept up.".to_owned()
    } else {
        format!("WARNING: the machine did not keep up: {}.", problems.join("; "))
    };
    if lateness.frames > 0 {
        let (median, p99, max) = (lateness.p50_us, lateness.p99_us, lateness.max_us);
        text += &format!(
            "\nHeld frames were late by {median} us (median), {p99} us (p99), {max} us (most)."
        );
    }
    if let Some(cpu) = cpu {
        text += &format!("\nCPU use peaked at {:.0}%.", cpu.peak * 100.0);
    }
    text
}

/// In milliseconds, unless those would hide a data centre's short queue.
fn wait(nanoseconds: u64) -> String {
    match nanoseconds {
        1..100_000 => format!("{:.2} us", nanoseconds as f64 / 1e3),
        _ => format!("{:.2} ms", nanoseconds as f64 / 1e6),
    }
}

fn list(drops: &Drops) -> String {
    let parts: Vec<String> =
        drops.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
    or_dash((!parts.is_empty()).then(|| parts.join(", ")))
}
