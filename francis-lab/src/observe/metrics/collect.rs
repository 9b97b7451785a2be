//! Which metrics there are, and where each is read.

use anyhow::Result;
use francis_common::drop::DropReason;
use francis_switch::api::{ClassStats, PortStats, PortTally, Request, Tally};
use francis_switch::rpc;

use super::exposition::{Exposition, Labels};
use crate::lab::query::stats::{self, Fidelity, host_stats};
use crate::lab::{CableState, Lab, Node, Plan, standalone};

pub fn up(is_up: bool) -> Exposition {
    let mut out = Exposition::default();
    out.gauge("up", "Whether the lab or stand-alone switch answers.", &[], is_up);
    out
}

pub fn read(lab: &Lab, name: Option<&str>) -> Result<Exposition> {
    let mut out = up(true);
    if let Some(directory) = name.and_then(|name| standalone(lab, name)) {
        let tally: Tally = rpc::call(&directory, &Request::Tally)?;
        switch(&mut out, &tally, false);
        fidelity(&mut out, &Fidelity::of([&tally.stats], None));
        return Ok(out);
    }
    let state = lab.state()?;
    let plan = &state.plan;
    let help = "How many seconds of the wall clock one second of the network's time takes.";
    out.gauge("dilation", help, &[], f64::from(plan.dilation.factor()));
    let only = name.map(|name| plan.switch(name)).transpose()?;
    let is_shown = |switch: usize| only.is_none_or(|only| only == switch);
    let mut tallies = Vec::new();
    for index in (0..plan.switches.len()).filter(|&index| is_shown(index)) {
        let (tally, labels) =
            (stats::tally(lab, &state, index), [("switch", &plan.switches[index].name[..])]);
        out.gauge("switch_up", "Whether the switch's daemon answers.", &labels, tally.is_some());
        out.gauge(
            "switch_drained",
            "Whether the switch is drained.",
            &labels,
            state.is_drained(index),
        );
        let restarts = state.daemons[index].restarts.into();
        out.counter("switch_restarts", "Times that the daemon died unasked.", &labels, restarts);
        tallies.extend(tally);
    }
    tallies.iter().for_each(|tally| switch(&mut out, tally, true));
    fidelity(&mut out, &Fidelity::of_lab(tallies.iter().map(|tally| &tally.stats), &state));
    for (index, cable) in plan.cables.iter().enumerate() {
        if cable.ports().any(|port_id| is_shown(port_id.switch)) {
            link(&mut out, plan, index);
        }
    }
    let hosts = (0..plan.hosts.len()).filter(|&host| state.has_host(host));
    for host in hosts.filter(|&host| is_shown(plan.cables[host].a.switch)) {
        let host = host_stats(lab, plan, host)?;
        let (help, labels) =
            ("What waits in the host's own interface.", [("host", &host.name[..])]);
        out.gauge("host_queue_bytes", help, &labels, host.queue_bytes as f64);
    }
    let restarts = state.link_engine.restarts.into();
    out.counter("link_engine_restarts", "Times that the link engine died.", &[], restarts);
    if let Some(controller) = state.controller {
        let (is_up, restarts) = (controller.pid.is_some(), controller.restarts.into());
        out.gauge("controller_up", "Whether the controller runs.", &[], is_up);
        out.counter("controller_restarts", "Times that the controller died.", &[], restarts);
    }
    Ok(out)
}

/// A server's neighbours come and go, and a label that changed would break each series in two.
fn switch(out: &mut Exposition, tally: &Tally, has_fixed_peers: bool) {
    let own = ("switch", &tally.stats.name[..]);
    for reason in DropReason::ALL.iter().map(|reason| reason.name()) {
        let count = tally.drops.get(reason).copied().unwrap_or(0);
        out.counter("drops", "Frames that the switch dropped.", &[own, ("reason", reason)], count);
    }
    out.counter("held_frames", "Frames that the link engine delivered.", &[own], tally.held_frames);
    out.counter("late_frames", "Held frames that left over 1 ms late.", &[own], tally.late_frames);
    for (now, counts) in tally.stats.ports.iter().zip(&tally.ports) {
        let mut labels = vec![own, ("port", &now.interface[..])];
        labels.extend(now.peer.as_deref().filter(|_| has_fixed_peers).map(|peer| ("peer", peer)));
        port(out, &labels, now, counts);
    }
}

fn port(out: &mut Exposition, labels: &Labels, now: &PortStats, counts: &PortTally) {
    for (name, help, count) in [
        ("port_receive_frames", "Frames that arrived.", counts.rx_frames),
        ("port_receive_bytes", "Bytes that arrived, less fabric headers.", counts.rx_bytes),
        ("port_transmit_frames", "Frames admitted to the link.", counts.tx_frames),
        (
            "port_transmit_bytes",
            "Bytes admitted to the link, less fabric headers.",
            counts.tx_bytes,
        ),
        ("port_ecn_marked_frames", "Frames marked as having met congestion.", counts.ecn_marked),
    ] {
        out.counter(name, help, labels, count);
    }
    for (reason, &count) in &counts.drops {
        let labels = [labels, &[("reason", &reason[..])]].concat();
        out.counter(
            "port_drops",
            "Frames dropped here. A reason appears with its first.",
            &labels,
            count,
        );
    }
    out.gauge("port_live", "Whether the switch holds the link to be alive.", labels, now.live);
    out.gauge("port_queue_bytes", "What waits in the queue.", labels, now.queue_bytes as f64);
    out.gauge("port_queue_seconds", "The wait in the queue.", labels, now.queue_ns as f64 / 1e9);
    let peak = now.peak_queue_ns as f64 / 1e9;
    out.gauge("port_queue_peak_seconds", "The longest wait since stats --reset.", labels, peak);
    if let Some(bits) = now.link.rate.bits_per_second() {
        let help = "The link's rate, unless it is unlimited.";
        out.gauge("port_rate_bytes_per_second", help, labels, bits as f64 / 8.0);
    }
    for counts in &counts.classes {
        class(out, &[labels, &[("class", &counts.name[..])]].concat(), counts);
    }
}

fn class(out: &mut Exposition, labels: &Labels, counts: &ClassStats) {
    for (name, help, count) in [
        ("class_transmit_frames", "Frames that the class sent.", counts.tx_frames),
        ("class_transmit_bytes", "Bytes that the class sent.", counts.tx_bytes),
        ("class_dropped_frames", "Frames that the class dropped, early or full.", counts.dropped),
        ("class_ecn_marked_frames", "Frames that the class marked.", counts.ecn_marked),
    ] {
        out.counter(name, help, labels, count);
    }
    let (frames, bytes) = (counts.queue_frames as f64, counts.queue_bytes as f64);
    out.gauge("class_queue_frames", "The frames that wait in the class.", labels, frames);
    out.gauge("class_queue_bytes", "The bytes that wait in the class.", labels, bytes);
}

fn link(out: &mut Exposition, plan: &Plan, index: usize) {
    let cable = &plan.cables[index];
    let [a, b] = [Node::Switch(cable.a.switch), cable.b.node()].map(|node| plan.name(node));
    // As `link --index` counts: a switch's ports are in the cables' order.
    let before = plan.ports(cable.a.switch).take(cable.a.port.into());
    let ordinal = before
        .filter(|&port_id| plan.far_end(port_id).node() == cable.b.node())
        .count()
        .to_string();
    for state in [CableState::Up, CableState::Down, CableState::Blackhole] {
        let labels = [("a", a), ("b", b), ("index", &ordinal), ("state", state.name())];
        out.gauge(
            "link_state",
            "1 for the state that the link is set to.",
            &labels,
            cable.state == state,
        );
    }
}

fn fidelity(out: &mut Exposition, Fidelity { faithful, lateness, cpu, .. }: &Fidelity) {
    out.gauge("faithful", "Whether the machine has kept up since stats --reset.", &[], *faithful);
    let help = "The 99th percentile of held frames' lateness since stats --reset.";
    out.gauge("lateness_p99_seconds", help, &[], seconds(lateness.p99_us));
    if let Some(cpu) = cpu {
        let help = "All cores' use in the busiest half second since stats --reset.";
        out.gauge("cpu_peak_ratio", help, &[], cpu.peak);
    }
}

fn seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}
