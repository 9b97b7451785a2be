//! The daemon's part of multicast: hosts' memberships and new senders go to the engine, and its
//! trees to the data plane.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use francis_control::apps::suite::Suite;

use francis_control::apps::multicast::{Multicast, Output};
use francis_control::config::dilation::Dilation;
use francis_control::engine::{Ports, Reactor};
use francis_control::gateway::HostPort;
use francis_control::gateway::membership::{self, Membership};

use super::recorder::Recorder;
use super::sender::Sender;
use super::timer::{network_now, now};
use crate::api::MulticastReport;
use crate::dataplane::DataPlane;
use crate::interface::recirc::RecirculationPort;

/// A group loses its tree once no host has sent to it for one to two of these periods.
const SENDER_PERIOD: Duration = Duration::from_secs(120);
/// The least time between two reactions that this switch's hosts cause.
const REST: Duration = Duration::from_millis(50);

pub struct Groups {
    pub membership: Membership,
    recirc: RecirculationPort,
    /// How many of the recirculation port's overflows the stats have accounted for.
    overflows: u64,
    next_sweep: Duration,
    /// In the network's time. The other times follow hosts, and so the wall clock.
    rested_at: Duration,
}

impl Groups {
    pub fn new(ports: &[HostPort], recirc: RecirculationPort) -> Self {
        let (next_sweep, rested_at) = (now() + SENDER_PERIOD, Duration::ZERO);
        Self { membership: Membership::new(ports), recirc, overflows: 0, next_sweep, rested_at }
    }

    /// Floods the group's packets until a reaction has built its tree. Past the limit, it gets none.
    pub fn handle_new_sender(
        multicast: &mut Multicast,
        group: IpAddr,
        dataplane: &mut DataPlane,
    ) -> Result<()> {
        if !multicast.is_source(group) && multicast.set_source(group, true) {
            dataplane.set_tree(group, None)?;
        }
        Ok(())
    }

    /// Returns when to be called again, by the wall clock.
    pub fn drive(
        &mut self,
        reactor: &mut Reactor<Suite>,
        dataplane: &mut DataPlane,
        sender: &Sender,
        events: &mut Recorder,
        dilation: Dilation,
    ) -> Result<Option<Duration>> {
        while let Some(output) = self.membership.poll_output() {
            match output {
                membership::Output::Frame { port, frame } => sender.send(port, &frame)?,
                membership::Output::Members { group, ports } => {
                    if let Some(multicast) = &mut reactor.application.multicast {
                        multicast.set_member(group, !ports.is_empty());
                    }
                    dataplane.set_members(group, ports)?;
                }
                membership::Output::Full { group } => {
                    let what =
                        format!("{group} is past the limit of {} groups", membership::MAX_GROUPS);
                    events.record("conflict", Some(&what));
                }
            }
        }
        let is_settled = reactor.is_settled();
        let Some(multicast) = &mut reactor.application.multicast else { return Ok(None) };
        while let Some(output) = multicast.poll_output() {
            match output {
                Output::FloodingTree { reaction, ports } => {
                    dataplane.set_flooding_tree(reaction.number, ports.to_word())
                }
                Output::FloodOn(reaction) => dataplane.switch().flood_on.set(reaction.number),
                Output::Channel { group, delivery } => {
                    let words = |rules: Vec<_>| {
                        rules.into_iter().map(|(id, ports)| (id, Ports::to_word(&ports))).collect()
                    };
                    dataplane.set_tree(group, delivery.rules.map(words))?;
                }
            }
        }
        if self.next_sweep <= now() {
            self.next_sweep = now() + SENDER_PERIOD;
            for group in multicast.channels().map(|(group, _)| group).collect::<Vec<_>>() {
                if !dataplane.keep_tree_if_used(group)? {
                    multicast.set_source(group, false);
                }
            }
        }
        // A running reaction must finish first, or busy hosts could keep routes from settling.
        let wants_reaction = is_settled && multicast.needs_reaction();
        let now = network_now(dilation);
        if wants_reaction && self.rested_at <= now {
            self.rested_at = now + REST;
            let time = now + reactor.engine.settings().pause_after_repair;
            reactor.engine.react_at(time);
            return Ok(Some(dilation.to_wall(time)));
        }
        let rested_at = wants_reaction.then(|| dilation.to_wall(self.rested_at));
        let deadlines = [self.membership.poll_timeout(), rested_at];
        Ok(deadlines.into_iter().flatten().chain([self.next_sweep]).min())
    }

    /// The copies that the recirculation port has lost since the last call.
    pub fn take_overflows(&mut self) -> Result<u64> {
        let total = self.recirc.overflows()?;
        Ok(total.saturating_sub(std::mem::replace(&mut self.overflows, total)))
    }

    pub fn report(&self, multicast: &Multicast) -> MulticastReport {
        let ports = |set: francis_common::balance::PortSet| {
            (0..64).filter(|port| set.0 >> port & 1 != 0).collect()
        };
        MulticastReport {
            members: self.membership.groups().map(|(group, set)| (group, ports(set))).collect(),
            channels: multicast
                .channels()
                .map(|(group, delivery)| (group, delivery.clone()))
                .collect(),
        }
    }
}
