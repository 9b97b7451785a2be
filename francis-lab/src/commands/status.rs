//! `francis status`.

use anyhow::Result;
use francis_control::config::link::{LinkOverrides, LinkSettings};

use super::output::Output;
use crate::lab::query::status::{HostRow, Identity, LinkRow, Status, SwitchRow};
use crate::lab::{DaemonState, Lab};
use crate::text::{cells, counted, or_dash, sections, table};

/// A link whose directions differ has a row for each direction.
pub fn link_table(links: &[LinkRow]) -> String {
    let mut rows = Vec::new();
    for LinkRow { a, b, state, toward, settings, reverse, underlay } in links {
        let state = toward.as_ref().map_or(state.name().into(), |to| format!("blackhole to {to}"));
        let mut add = |from: &str, to: &str, link: &LinkSettings| {
            let LinkSettings { rate, delay, loss, buffer, .. } = link;
            let cut = underlay.map(|latency| format!("between nodes, {latency} away"));
            let notes = Some(others(link)).filter(|it| !it.is_empty()).into_iter().chain(cut);
            let notes = notes.collect::<Vec<_>>().join("; ");
            rows.push(cells![from, to, state, rate, delay, loss, buffer, notes]);
        };
        match reverse {
            None => add(a, b, settings),
            Some(reverse) => {
                add(a, &format!("-> {b}"), settings);
                add(b, &format!("-> {a}"), &reverse.over(*settings));
            }
        }
    }
    table(["LINK", "", "STATE", "RATE", "DELAY", "LOSS", "BUFFER", last_heading(&rows)], rows)
}

/// The settings that have no column, where they differ from their defaults.
fn others(link: &LinkSettings) -> String {
    let LinkOverrides { queue, jitter, reorder, seed, .. } = link.changes_from(&Default::default());
    LinkOverrides { queue, jitter, reorder, seed, ..Default::default() }.to_string()
}

/// The last column has a heading only if it has any text.
fn last_heading<const N: usize>(rows: &[[String; N]]) -> &'static str {
    if rows.iter().all(|row| row[N - 1].is_empty()) { "" } else { "OTHER" }
}

/// The Slurm nodes of a lab that has any.
fn node_table(status: &Status) -> String {
    let rows = status.nodes.iter().map(|node| {
        let is_here = |switch: &&SwitchRow| switch.identity.node.as_ref() == Some(&node.name);
        let switches = status.switches.iter().filter(is_here).map(|it| it.identity.name.as_str());
        let cause = node.cause.as_ref().map_or(String::new(), |cause| format!(" ({cause})"));
        let (state, error) = (node.state.name(), format!("{} us", node.clock_error_us));
        let switches = switches.collect::<Vec<_>>().join(" ");
        cells![node.name, or_dash(status.job), format!("{state}{cause}"), error, switches]
    });
    table(["NODE", "JOB", "STATE", "CLOCK ERROR", "SWITCHES"], rows)
}

fn describe(status: &Status) -> String {
    let switches =
        status.switches.iter().map(|SwitchRow { identity, role, daemon, drained, .. }| {
            let mut state = match daemon.state {
                DaemonState::Up => "up",
                DaemonState::Down => "down",
                DaemonState::Restarting => "restarting",
            }
            .to_owned()
                + if *drained { ", drained" } else { "" };
            if let Some(exit) = &daemon.last_exit {
                state += &format!("; restarts: {}, last after {exit}", daemon.restarts);
            }
            cells![identity.name, role, identity.ipv4, or_dash(daemon.pid), state]
        });
    let hosts = status.hosts.iter().map(
        |HostRow { identity: Identity { name, ipv4, ipv6, .. }, switch, link }| {
            let (state, rate) = (link.state.name().into(), link.settings.rate.to_string());
            let sent = link.reverse.map(|reverse| format!("from the host: {reverse}"));
            let notes = [others(&link.settings)].into_iter().filter(|it| !it.is_empty());
            let notes = notes.chain(sent).collect::<Vec<_>>().join("; ");
            [name.clone(), ipv4.to_string(), or_dash(*ipv6), switch.clone(), state, rate, notes]
        },
    );
    let hosts: Vec<_> = hosts.collect();
    let control = if status.balancing.rate_control() { " with rate control" } else { "" };
    let ecn = if status.tcp.ecn { " with ECN" } else { "" };
    let buffers = status
        .tcp
        .buffer_bytes
        .map_or(String::new(), |bytes| format!(" TCP buffers: up to {} MiB.", bytes >> 20));
    let deaths = match status.link_engine.restarts {
        0 => String::new(),
        count => format!(" The link engine has died {}.", counted(count as usize, "time")),
    };
    let dilated = match status.dilate.factor() {
        1 => String::new(),
        factor => format!(" Time is dilated {factor} times."),
    };
    sections([
        format!(
            "Lab \"{}\": {}. Switches use {}{control}, and hosts {}{ecn}. Recovery: {}.{dilated}{buffers}{deaths}{}",
            status.lab,
            status.topology,
            status.balancing.lb,
            status.tcp.cc,
            status.recovery,
            status
                .controller
                .map_or(String::new(), |own| format!(" Controller: process {}.", or_dash(own.pid)))
        ),
        node_table(status),
        table(["SWITCH", "ROLE", "IPV4", "PID", "STATE"], switches),
        table(["HOST", "IPV4", "IPV6", "SWITCH", "LINK", "RATE", last_heading(&hosts)], hosts),
        link_table(&status.links),
    ])
}

pub fn run(lab: &Lab, output: Output) -> Result<()> {
    output.emit(&Status::of(lab, &lab.state()?), describe)
}
