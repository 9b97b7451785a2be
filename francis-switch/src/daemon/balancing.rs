//! The daemon's share of load balancing: P4TE's routing groups, and HULA's probes.

use std::time::Duration;

use aya::maps::{MapData, RingBuf};
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::p4te::meter::Colour;
use francis_common::p4te::monitor::Feedback;
use francis_control::balancing::{Balancer, Balancing};
use francis_control::hula::{Hula, Sample};
use francis_control::p4te::Priorities;
use hdrhistogram::Histogram;

use super::{Daemon, PortRecord};
use crate::api::{BalancingStats, Lateness};
use crate::config::SwitchConfig;
use crate::time;

/// How often routing groups are checked against the ports while none is demoted. Only a lost event
/// can have made them wrong then.
const AUDIT: Duration = Duration::from_millis(250);

pub struct Balancers {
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
        Self {
            settings: config.balancing,
            hula: Hula::new(
                config.has_hosts().then_some(francis_common::SwitchId(config.id)),
                config.balancing.probe_period(),
            ),
            priorities: Priorities::default(),
            last_tick: Duration::ZERO,
            events: 0,
            latency: Lateness::histogram(),
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        match self.settings.lb {
            // On a grid, so that a machine's daemons wake together.
            Balancer::Hula => {
                let period = time::nanos(self.settings.probe_period());
                Some(Duration::from_nanos(
                    (time::nanos(self.last_tick) + 1).next_multiple_of(period),
                ))
            }
            Balancer::P4te if self.priorities.is_at_rest() => Some(self.last_tick + AUDIT),
            Balancer::P4te => Some(
                self.last_tick + self.settings.round_trip().clamp(Duration::from_millis(2), AUDIT),
            ),
            Balancer::Ecmp | Balancer::Flowlet | Balancer::Wecmp => None,
        }
    }
}

impl Daemon {
    pub(super) fn apply_balancing(&mut self) {
        let links: Vec<_> = self.ports.iter().map(PortRecord::metered).collect();
        self.dataplane.set_balancing(&self.balancers.settings, &links);
        self.balancers.hula.set_period(self.balancers.settings.probe_period());
    }

    pub(super) fn handle_feedback(&mut self, ring: &mut RingBuf<MapData>) {
        while let Some(item) = ring.next() {
            let Some(Feedback { time, depth, port, colour, .. }) = Feedback::from_bytes(&item)
            else {
                continue;
            };
            self.balancers.events += 1;
            if self.regroup(port, depth, Colour::from_number(colour.into())) {
                self.balancers.latency.saturating_record(time::now().saturating_sub(time) / 1000);
            }
        }
    }

    pub(super) fn tick_balancers(&mut self, now: Duration) {
        if self.balancers.poll_timeout().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.balancers.last_tick = now;
        let (switch, nanos) = (self.dataplane.switch().clone(), time::nanos(now));
        let fabric: Vec<Port> = (0..)
            .map(Port)
            .zip(&self.ports)
            .filter(|(_, record)| record.is_fabric)
            .map(|(port, _)| port)
            .collect();
        if self.balancers.settings.lb == Balancer::Hula {
            let live = fabric.into_iter().filter(|&port| PortSet(switch.live.get()).contains(port));
            let samples = live.map(|port| {
                let state = switch.port(port);
                let queued =
                    ByteTime(state.clock.byte_time.get()).bytes_in(state.clock.backlog(nanos));
                let bits_per_second = self.ports[port.index()].metered().rate.bits_per_second();
                Sample { port, sent: state.load.get().saturating_sub(queued), bits_per_second }
            });
            self.balancers.hula.handle_period(now, samples);
            return;
        }
        // Only a packet makes the data plane look at a port, so the daemon looks for those that have
        // fallen idle. Taking what was last reported, and not the event, also heals a lost one.
        for port in fabric {
            let (monitor, clock) = (&switch.port(port).monitor, &switch.port(port).clock);
            monitor.observe(port, nanos, clock.backlog(nanos), monitor.colour(clock, nanos));
            let (depth, colour) = monitor.reported();
            self.regroup(port, depth, colour);
        }
    }

    /// Whether the port moved.
    fn regroup(&mut self, port: Port, depth: u64, colour: Colour) -> bool {
        let delta = self.dataplane.switch().port(port).monitor.delta.get();
        let moves = self.balancers.priorities.handle_report(port, depth, delta, colour);
        moves.map(|step| self.dataplane.move_port(step)).count() > 0
    }

    pub(super) fn balancing_stats(&mut self, reset: bool) -> BalancingStats {
        let counters = &self.dataplane.switch().p4te;
        let counters =
            [&counters.decreases, &counters.increases, &counters.delivered, &counters.lost_events];
        let [decreases_sent, increases_sent, fake_acks_delivered, lost_events] =
            counters.map(|counter| {
                let count = counter.get();
                counter.sub(if reset { count } else { 0 });
                count
            });
        let (events, event_latency) =
            (self.balancers.events, Lateness::of(&self.balancers.latency));
        if reset {
            self.balancers.events = 0;
            self.balancers.latency.reset();
        }
        BalancingStats {
            decreases_sent,
            increases_sent,
            fake_acks_delivered,
            events,
            lost_events,
            event_latency,
        }
    }
}
