//! Writes the routes of the recovery scheme into the data plane, with F10's detours and weights.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::fabric::Tag;
use francis_common::maps::Switch;
use francis_common::steering::Split;
use francis_common::{Port, SwitchId};
use francis_control::balancing::Balancer;
use francis_control::f10::{Load, Neighbours, Weights};
use francis_control::recovery::{Recovery, Scheme};

use super::Daemon;
use super::protocols::now;
use crate::config::SwitchConfig;
use crate::dataplane::full_frame;
use crate::events::Event;
use crate::time;

pub struct Routes {
    pub scheme: Scheme,
    pub recovery: Recovery,
    /// With F10. The detours are rewritten when a port first leads somewhere, and for a drain.
    neighbours: Option<Neighbours>,
    owes_detours: bool,
    drained_ports: PortSet,
    weights: Weights,
    written_weights: BTreeMap<SwitchId, Vec<(Port, u64)>>,
    next_sample: Duration,
    drain_marker: PathBuf,
}

impl Routes {
    pub fn new(config: &SwitchConfig, directory: &Path) -> Self {
        Self {
            scheme: config.recovery.scheme,
            recovery: config.recovery.clone(),
            neighbours: config
                .recovery
                .shape()
                .and_then(|tree| Neighbours::new(tree, SwitchId(config.id))),
            owes_detours: false,
            drained_ports: PortSet::default(),
            weights: Weights::default(),
            written_weights: BTreeMap::new(),
            next_sample: Duration::ZERO,
            drain_marker: directory.join(super::DRAINED),
        }
    }

    /// False if F10's tree has no such link.
    pub fn handle_link_up(&mut self, port: Port, id: SwitchId) -> bool {
        let Some(neighbours) = &mut self.neighbours else { return true };
        let (before, fits) = (neighbours.at(port), neighbours.learn(port, id));
        self.owes_detours |= before != neighbours.at(port);
        fits
    }
}

impl Daemon {
    pub(super) fn start_routes(&mut self, config: &SwitchConfig) -> Result<()> {
        self.reactions.reactor.application.set_drained(self.routes.drain_marker.exists());
        let switch = self.dataplane.switch();
        switch.fallback_mask.set(if config.policy.forbids_paths() { u64::MAX } else { 0 });
        switch.counts_routed.set(config.policy.uses_utilisation().into());
        self.report_lost_flows();
        config.routes.iter().try_for_each(|route| {
            self.set_route(SwitchId(route.to), route.ports.iter().copied().map(Port).collect())
        })
    }

    pub(super) fn install_routes(&mut self) -> Result<()> {
        let mut changed = BTreeSet::new();
        while let Some((destination, tag)) =
            self.reactions.reactor.application.routing.table.poll_change()
        {
            let routing = &self.reactions.reactor.application.routing;
            let route = routing
                .table
                .get(destination, tag)
                .map(|route| (route.ports.to_word(), route.next));
            let ports = route.unwrap_or_default().0;
            if routing.policy().is_plain() {
                self.set_route(destination, ports)?;
                continue;
            }
            if tag == Tag(0) {
                self.tell_hula(destination, ports);
            }
            self.dataplane.set_tagged_route(destination, tag, route)?;
            changed.insert(destination);
        }
        if !changed.is_empty() {
            self.write_fallbacks(|egress| changed.contains(&egress))?;
        }
        if let Some(pushback) = &self.reactions.reactor.application.pushback {
            let drained = pushback.drained_ports();
            self.routes.owes_detours |=
                std::mem::replace(&mut self.routes.drained_ports, drained) != drained;
        }
        if let Some(pushback) = &mut self.reactions.reactor.application.pushback
            && pushback.take_change()
            && self.routes.scheme == Scheme::F10
        {
            let edges = pushback.neighbours().shape.edges();
            let routes: Vec<_> = edges.map(|edge| (edge, pushback.route(edge))).collect();
            routes.into_iter().try_for_each(|(edge, ports)| self.set_route(edge, ports))?;
        }
        if let Some(neighbours) = &self.routes.neighbours
            && std::mem::take(&mut self.routes.owes_detours)
        {
            for edge in neighbours.shape.edges() {
                self.dataplane
                    .set_detours(edge, neighbours.detours(edge, self.routes.drained_ports))?;
            }
        }
        Ok(())
    }

    fn set_route(&mut self, destination: SwitchId, ports: PortSet) -> Result<()> {
        if Switch::ports_to(&self.dataplane.switch().routes, destination) != ports {
            self.dataplane.set_route(destination, ports)?;
            self.tell_hula(destination, ports);
        }
        Ok(())
    }

    fn tell_hula(&mut self, destination: SwitchId, ports: PortSet) {
        let ports: Vec<Port> =
            (0..self.ports.len() as u16).map(Port).filter(|&port| ports.contains(port)).collect();
        self.balancers.hula.handle_route(destination, &ports);
    }

    pub(super) fn set_drained(&mut self, is_drained: bool) -> Result<()> {
        let reactor = &mut self.reactions.reactor;
        if reactor.application.routing.is_drained == is_drained {
            return Ok(());
        }
        let marker = &self.routes.drain_marker;
        if is_drained { fs::write(marker, "") } else { fs::remove_file(marker) }?;
        reactor.application.set_drained(is_drained);
        reactor.engine.react_at(now());
        self.record(Event::now(&self.name, if is_drained { "drained" } else { "undrained" }));
        Ok(())
    }

    pub(super) fn set_budgets(&mut self, budgets: BTreeMap<Port, [u64; 2]>) -> Result<()> {
        if let Some(pushback) = &mut self.reactions.reactor.application.pushback {
            self.routes.weights.set_budgets(now(), budgets, pushback);
        }
        self.write_weights()
    }

    /// Looks for congested links. Returns when to be called again.
    pub(super) fn tend_weights(&mut self) -> Result<Option<Duration>> {
        if self.balancers.settings.lb != Balancer::Wecmp {
            return Ok(None);
        }
        if now() < self.routes.next_sample {
            return Ok(Some(self.routes.next_sample));
        }
        let period = time::nanos(Weights::SAMPLE_PERIOD);
        self.routes.next_sample = Duration::from_nanos((time::now() + 1).next_multiple_of(period));
        let mut loads = Vec::new();
        for (port, record) in
            (0..).map(Port).zip(&self.ports).filter(|(_, at)| at.neighbour.is_some())
        {
            if let Some(bits_per_second) = record.settings.rate.bits_per_second() {
                let counters = self.dataplane.counters(port)?;
                let refused =
                    counters.drops[DropReason::QueueFull as usize] * full_frame(&record.settings);
                loads.push(Load {
                    port,
                    offered_bytes: counters.tx_bytes + refused,
                    bits_per_second,
                });
            }
        }
        if let Some(pushback) = &mut self.reactions.reactor.application.pushback {
            for port in self.routes.weights.handle_sample(now(), &loads, pushback) {
                self.record(self.port_event("congested", port));
            }
        }
        self.write_weights()?;
        Ok(Some(self.routes.next_sample))
    }

    fn write_weights(&mut self) -> Result<()> {
        let Some(pushback) = &self.reactions.reactor.application.pushback else { return Ok(()) };
        for edge in pushback.neighbours().shape.edges() {
            let weights = self.routes.weights.toward(edge, pushback);
            let written = self.routes.written_weights.entry(edge).or_default();
            if *written != weights {
                let ways: Vec<_> = weights.iter().map(|&(port, weight)| (port.0, weight)).collect();
                self.dataplane.set_split(edge, Tag(0), Split::new(&ways, false))?;
                *written = weights;
            }
        }
        Ok(())
    }
}
