//! `francis status`.

use anyhow::Result;

use super::output::Output;
use crate::lab::query::status::{HostRow, Identity, LinkRow, Status, SwitchRow};
use crate::lab::{DaemonState, Lab};
use crate::text::{cells, or_dash, sections, table};

pub fn link_table(links: &[LinkRow]) -> String {
    let rows = links.iter().map(|LinkRow { a, b, state, toward, settings: link }| {
        let (rate, delay, loss) =
            (link.rate.to_string(), link.delay.to_string(), link.loss.to_string());
        cells![
            a,
            b,
            toward.as_ref().map_or(state.name().into(), |to| format!("blackhole to {to}")),
            rate,
            delay,
            loss,
            link.buffer.packets()
        ]
    });
    table(["LINK", "", "STATE", "RATE", "DELAY", "LOSS", "BUFFER"], rows)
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
            [name.clone(), ipv4.to_string(), or_dash(*ipv6), switch.clone(), state, rate]
        },
    );
    let control = if status.balancing.rate_control() { " with rate control" } else { "" };
    let ecn = if status.tcp.ecn { " with ECN" } else { "" };
    sections([
        format!(
            "Lab \"{}\": {}. Switches use {}{control}, and hosts {}{ecn}. Recovery: {}.{}",
            status.lab,
            status.topology,
            status.balancing.lb,
            status.tcp.cc,
            status.recovery,
            status
                .controller
                .map_or(String::new(), |own| format!(" Controller: process {}.", or_dash(own.pid)))
        ),
        table(["SWITCH", "ROLE", "IPV4", "PID", "STATE"], switches),
        table(["HOST", "IPV4", "IPV6", "SWITCH", "LINK", "RATE"], hosts),
        link_table(&status.links),
    ])
}

pub fn run(lab: &Lab, output: Output) -> Result<()> {
    output.emit(&Status::of(lab, &lab.state()?), describe)
}
