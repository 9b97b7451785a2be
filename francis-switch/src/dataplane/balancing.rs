//! Writing what the balancers and rate control read, and reading P4TE's events.

use std::time::Duration;

use francis_common::balance::{self, PortSet};
use francis_common::clock::ByteTime;
use francis_common::p4te::Rules;
use francis_common::{Port, SwitchId};
use francis_control::balancing::p4te::{Metric, Move};
use francis_control::balancing::{Balancer, Balancing};
use francis_control::config::dilation::Dilation;
use francis_control::config::link::LinkSettings;
use francis_control::config::units::Rate;

use super::DataPlane;
use crate::time::nanos;

/// The paper's meters take a burst of 5% of a second's traffic (section 6.1.2).
const PAPER_BURST: Duration = Duration::from_millis(50);

impl DataPlane {
    /// `links` are the ports' settings by the wall clock, in order. Call this again when one changes.
    pub fn set_balancing(&self, settings: &Balancing, links: &[LinkSettings], dilation: Dilation) {
        let switch = &self.switch;
        let rules = if settings.lb == Balancer::P4tePaper { Rules::Paper } else { Rules::Adapted };
        for (port, link) in switch.ports.iter().zip(links) {
            let (frame, delta) = (link.full_frame(), u64::from(settings.delta(link)));
            port.monitor.frame.set(frame);
            let byte_time = ByteTime::at_rate(link.rate.bits_per_second());
            port.monitor.delta.set(byte_time.of(frame) * delta);
            let burst = match rules {
                // A port's colour needs two frames of a bucket, and one more to tell it from empty.
                Rules::Adapted => (delta + 1).max(3) * frame,
                Rules::Paper => {
                    let bytes_per_second = link.rate.bits_per_second().unwrap_or(0) as f64 / 8.0;
                    let seconds = dilation.to_wall(PAPER_BURST).as_secs_f64();
                    ((bytes_per_second * seconds) as u64).max(frame)
                }
            };
            // The slowest bucket has a tenth of the rate, and its time must fit 64 bits.
            port.monitor.burst.set(burst.min(u64::MAX / (11 * byte_time.0).max(1)));
            port.monitor.rules.set(rules as u64);
        }
        let balancer = match settings.lb {
            Balancer::Ecmp => balance::Balancer::Ecmp,
            // A plug-in leaves the switch's own packets to ECMP.
            Balancer::Spray | Balancer::Drill | Balancer::Conga | Balancer::Own(_) => {
                balance::Balancer::Ecmp
            }
            Balancer::Flowlet => balance::Balancer::Flowlet,
            Balancer::Wecmp => balance::Balancer::Wecmp,
            Balancer::Hula => balance::Balancer::Hula,
            // Unlimited ports are always green and empty, so P4TE's choice is the hash's.
            Balancer::P4te | Balancer::P4tePaper
                if links.iter().all(|link| link.rate == Rate::UNLIMITED) =>
            {
                balance::Balancer::Ecmp
            }
            Balancer::P4te | Balancer::P4tePaper => balance::Balancer::P4te,
        };
        let fabric = switch.ports.iter().zip(links).filter(|(port, _)| port.is_fabric.get() != 0);
        switch.flowlet_gap.set(nanos(settings.flowlet_gap(fabric.map(|(_, link)| link))));
        switch.round_trip.set(nanos(settings.round_trip()));
        switch.dilation.set(nanos(dilation.to_wall(Duration::from_nanos(1))));
        switch.rate_window.set(settings.rate_window(links.iter()).into());
        switch.large_after.set(settings.large_after());
        switch.rate_control.set(settings.rate_control().into());
        switch.p4te_rules.set(rules as u64);
        switch.monitoring.set((settings.rate_control() || settings.lb.is_p4te()).into());
        switch.balancer.set(balancer as u64);
    }

    /// The port joins its new group before it leaves the old, so no packet finds it in neither.
    pub fn move_port(&self, Move { metric, port, from, to }: Move) {
        let groups = match metric {
            Metric::QueueDepth => &self.switch.groups.by_depth[..],
            Metric::Utilisation => &self.switch.groups.by_colour[..],
        };
        let member = PortSet::only(port).0;
        groups[to].set(groups[to].get() | member);
        groups[from].set(groups[from].get() & !member);
    }

    pub fn set_best_hop(&self, destination: SwitchId, port: Port) {
        if let Some(best) = self.switch.best_hops.get(usize::from(destination.0)) {
            best.set(PortSet::only(port).0);
        }
    }
}
