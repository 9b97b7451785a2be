//! The daemon's part of load balancing: P4TE's routing groups, and HULA's probes.

use std::time::Duration;

use anyhow::Result;
use aya::maps::{MapData, RingBuf};
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::p4te::meter::Colour;
use francis_common::p4te::monitor::Feedback;
use francis_common::probe::protocol;
use francis_control::balancing::hula::{Hula, Output, Sample};
use francis_control::balancing::p4te::Priorities;
use francis_control::balancing::{Balancer, Balancing};
use hdrhistogram::Histogram;

use super::ports::{PortRecord, Ports};
use super::sender::Sender;
use super::timer::next_on_grid;
use crate::api::{BalancingStats, Lateness};
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;
use crate::time;

/// How often routing groups are checked against the ports while none is demoted. Only a lost event
/// can have made them wrong then.
const AUDIT: Duration = Duration::from_millis(250);

pub struct Balancers {
    /// By the wall clock, as all times here are.
    pub settings: Balancing,
    pub hula: Hula,
    priorities: Priorities,
    last_tick: Duration,
    events: u64,
    /// From the packet that caused an event to the table's change, in microseconds.
    latency: Histogram<u64>,
}

impl Balancers {
    pub fn new(config: &SwitchConfig) -> Self {
        let settings = config.balancing.on_wall(config.dilate);
        Self {
            settings,
            hula: Hula::new(
                config.has_hosts().then_some(francis_common::SwitchId(config.id)),
                settings.probe_period(),
            ),
            priorities: Priorities::default(),
            last_tick: Duration::ZERO,
            events: 0,
            latency: Lateness::histogram(),
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        match self.settings.lb {
            Balancer::Hula => Some(next_on_grid(self.last_tick, self.settings.probe_period())),
            Balancer::P4tePaper => Some(self.last_tick + AUDIT),
            Balancer::P4te if self.priorities.is_at_rest() => Some(self.last_tick + AUDIT),
            Balancer::P4te => Some(
                self.last_tick + self.settings.round_trip().clamp(Duration::from_millis(2), AUDIT),
            ),
            _ => None,
        }
    }

    pub fn apply(&mut self, ports: &Ports, dataplane: &DataPlane) {
        let on_wall =
            |(_, record): (_, &PortRecord)| ports.dilation.link_on_wall(&record.metered());
        let links: Vec<_> = ports.iter().map(on_wall).collect();
        dataplane.set_balancing(&self.settings, &links, ports.dilation);
        self.hula.set_period(self.settings.probe_period());
    }

    pub fn handle_feedback(&mut self, ring: &mut RingBuf<MapData>, dataplane: &DataPlane) {
        while let Some(item) = ring.next() {
            let Some(Feedback { time, depth, port, colour, .. }) = Feedback::from_bytes(&item)
            else {
                continue;
            };
            self.events += 1;
            if self.regroup(dataplane, port, depth, Colour::from_number(colour.into())) {
                self.latency.saturating_record(time::now().saturating_sub(time) / 1000);
            }
        }
    }

    pub fn obey(
        output: Output,
        ports: &Ports,
        dataplane: &DataPlane,
        sender: &mut Sender,
    ) -> Result<()> {
        match output {
            Output::Send { port, payload } => {
                sender.control(ports, port, protocol::HULA, &payload)?
            }
            Output::BestHop { destination, port } => dataplane.set_best_hop(destination, port),
        }
        Ok(())
    }

    pub fn handle_timeout(&mut self, now: Duration, ports: &Ports, dataplane: &DataPlane) {
        if self.poll_timeout().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.last_tick = now;
        let (switch, nanos) = (dataplane.switch(), time::nanos(now));
        let fabric = ports.fabric().map(|(port, _)| port);
        if self.settings.lb == Balancer::Hula {
            let live = fabric.filter(|&port| PortSet(switch.live.get()).contains(port));
            let samples = live.map(|port| {
                let state = switch.port(port);
                let queued =
                    ByteTime(state.clock.byte_time.get()).bytes_in(state.clock.backlog(nanos));
                let bits_per_second =
                    ports.dilation.link_on_wall(&ports[port].metered()).rate.bits_per_second();
                Sample { port, sent: state.load.get().saturating_sub(queued), bits_per_second }
            });
            self.hula.handle_period(now, samples);
            return;
        }
        // Only a packet makes the data plane look at a port, so the daemon looks for those that have
        // fallen idle. Taking what was last reported, and not the event, also heals a lost one.
        // In the paper nobody looks, and an idle port stays in its groups.
        for port in fabric {
            let (monitor, clock) = (&switch.port(port).monitor, &switch.port(port).clock);
            if self.settings.lb == Balancer::P4te {
                monitor.observe(port, nanos, clock.backlog(nanos), monitor.colour(clock, nanos));
            }
            let (depth, colour) = monitor.reported();
            self.regroup(dataplane, port, depth, colour);
        }
    }

    /// Whether the port moved to another routing group.
    fn regroup(&mut self, dataplane: &DataPlane, port: Port, depth: u64, colour: Colour) -> bool {
        let delta = dataplane.switch().port(port).monitor.delta.get();
        let moves = self.priorities.handle_report(port, depth, delta, colour);
        moves.map(|step| dataplane.move_port(step)).count() > 0
    }

    pub fn stats(&mut self, dataplane: &DataPlane, reset: bool) -> BalancingStats {
        let (p4te, corrected) = (&dataplane.switch().p4te, &dataplane.switch().corrected);
        let counters =
            [&p4te.decreases, &p4te.increases, &p4te.delivered, &p4te.lost_events, corrected];
        let [decreases_sent, increases_sent, fake_acks_delivered, lost_events, corrected] =
            counters.map(|counter| {
                let count = counter.get();
                counter.sub(if reset { count } else { 0 });
                count
            });
        let (events, event_latency) = (self.events, Lateness::of(&self.latency));
        if reset {
            self.events = 0;
            self.latency.reset();
        }
        BalancingStats {
            decreases_sent,
            increases_sent,
            fake_acks_delivered,
            events,
            lost_events,
            event_latency,
            corrected,
            counters: dataplane.plugin().map(|it| it.counters(reset)).unwrap_or_default(),
        }
    }
}
