//! Writes the routes of the recovery scheme into the data plane, with F10's detours and weights.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::fabric::Tag;
use francis_common::maps::{MAX_SWITCHES, Switch};
use francis_common::steering::Split;
use francis_common::{Port, SwitchId};
use francis_control::apps::f10::{Load, Neighbours, Pushback, Weights};
use francis_control::apps::recovery::{Recovery, Scheme};
use francis_control::apps::routing::Routing;
use francis_control::apps::suite::Suite;
use francis_control::balancing::hula::Hula;
use francis_control::config::dilation::Dilation;
use francis_control::engine::Reactor;

use super::ports::Ports;
use super::recorder::Recorder;
use super::timer::{network_now, next_on_grid};
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;

/// The file in a switch's directory that exists while it is drained, so that a drain outlasts a restart.
pub const DRAINED: &str = "drained";

pub struct Routes {
    pub recovery: Recovery,
    /// F10's view of the ports. The detours are rewritten when a port first leads somewhere, and for a drain.
    neighbours: Option<Neighbours>,
    owes_detours: bool,
    drained_ports: PortSet,
    weights: Weights,
    written_weights: BTreeMap<SwitchId, Vec<(Port, u64)>>,
    dilation: Dilation,
    /// In the network's time.
    next_sample: Duration,
    drain_marker: PathBuf,
}

impl Routes {
    pub fn new(config: &SwitchConfig, directory: &Path) -> Self {
        let tree = config.recovery.shape();
        Self {
            recovery: config.recovery.clone(),
            neighbours: tree.and_then(|tree| Neighbours::new(tree, SwitchId(config.id))),
            owes_detours: false,
            drained_ports: PortSet::default(),
            weights: Weights::default(),
            written_weights: BTreeMap::new(),
            dilation: config.dilate,
            next_sample: Duration::ZERO,
            drain_marker: directory.join(DRAINED),
        }
    }

    /// False if F10's tree has no such link.
    pub fn handle_link_up(&mut self, port: Port, id: SwitchId) -> bool {
        let Some(neighbours) = &mut self.neighbours else { return true };
        let (before, fits) = (neighbours.at(port), neighbours.learn(port, id));
        self.owes_detours |= before != neighbours.at(port);
        fits
    }

    pub fn start(
        &self,
        config: &SwitchConfig,
        suite: &mut Suite,
        dataplane: &DataPlane,
        hula: &mut Hula,
    ) -> Result<()> {
        suite.set_drained(self.drain_marker.exists());
        config.routes.iter().try_for_each(|route| {
            let ports = route.ports.iter().copied().map(Port).collect();
            set_route(SwitchId(route.to), ports, dataplane, hula)
        })
    }

    /// Writes the routes that have changed. Returns the destinations of the tagged ones.
    pub fn install(
        routing: &mut Routing,
        dataplane: &mut DataPlane,
        hula: &mut Hula,
    ) -> Result<BTreeSet<SwitchId>> {
        let mut changed = BTreeSet::new();
        while let Some((destination, tag)) = routing.table.poll_change() {
            let route = routing.table.get(destination, tag).map(|it| (it.ports.to_word(), it.next));
            let ports = route.unwrap_or_default().0;
            if routing.policy().is_plain() {
                set_route(destination, ports, dataplane, hula)?;
                continue;
            }
            if tag == Tag(0) {
                tell_hula(destination, ports, hula);
            }
            dataplane.set_tagged_route(destination, tag, route)?;
            changed.insert(destination);
        }
        Ok(changed)
    }

    /// Writes the routes that a plug-in reaction has changed.
    pub fn install_plugin(suite: &Suite, dataplane: &DataPlane, hula: &mut Hula) -> Result<()> {
        let Some(mut table) = suite.plugin.as_ref().map(|it| it.table()) else { return Ok(()) };
        while let Some((destination, tag)) = table.poll_change() {
            // No switch has a higher id.
            if usize::from(destination.0) < MAX_SWITCHES {
                let ports = table.get(destination, tag).unwrap_or_default().ports;
                set_route(destination, ports.to_word(), dataplane, hula)?;
            }
        }
        Ok(())
    }

    /// Writes F10's routes and detours, if they have changed.
    pub fn install_f10(
        &mut self,
        suite: &mut Suite,
        dataplane: &mut DataPlane,
        hula: &mut Hula,
    ) -> Result<()> {
        if let Some(pushback) = &mut suite.pushback {
            let drained = pushback.drained_ports();
            self.owes_detours |= std::mem::replace(&mut self.drained_ports, drained) != drained;
            if pushback.take_change() && self.recovery.scheme == Scheme::F10 {
                for edge in pushback.neighbours().shape.edges() {
                    set_route(edge, pushback.route(edge), dataplane, hula)?;
                }
            }
        }
        if let Some(neighbours) = &self.neighbours
            && std::mem::take(&mut self.owes_detours)
        {
            for edge in neighbours.shape.edges() {
                dataplane.set_detours(edge, neighbours.detours(edge, self.drained_ports))?;
            }
        }
        Ok(())
    }

    pub fn set_drained(
        &self,
        is_drained: bool,
        reactor: &mut Reactor<Suite>,
        events: &mut Recorder,
    ) -> Result<()> {
        if reactor.application.routing.is_drained == is_drained {
            return Ok(());
        }
        let marker = &self.drain_marker;
        if is_drained { fs::write(marker, "") } else { fs::remove_file(marker) }?;
        reactor.application.set_drained(is_drained);
        reactor.engine.react_at(network_now(self.dilation));
        events.record(if is_drained { "drained" } else { "undrained" }, None);
        Ok(())
    }

    pub fn set_budgets(
        &mut self,
        budgets: BTreeMap<Port, [u64; 2]>,
        suite: &mut Suite,
        dataplane: &mut DataPlane,
    ) -> Result<()> {
        let Some(pushback) = &mut suite.pushback else { return Ok(()) };
        self.weights.set_budgets(network_now(self.dilation), budgets, pushback);
        self.write_weights(pushback, dataplane)
    }

    /// Looks for congested links, for weighted ECMP. Returns the network's time at which to be called again.
    pub fn sample_load(
        &mut self,
        suite: &mut Suite,
        ports: &Ports,
        dataplane: &mut DataPlane,
        events: &mut Recorder,
    ) -> Result<Duration> {
        if network_now(self.dilation) < self.next_sample {
            return Ok(self.next_sample);
        }
        self.next_sample = next_on_grid(network_now(self.dilation), Weights::SAMPLE_PERIOD);
        let mut loads = Vec::new();
        for (port, record) in ports.iter().filter(|(_, at)| at.neighbour.is_some()) {
            if let Some(bits_per_second) = record.settings.rate.bits_per_second() {
                let counters = dataplane.counters(port)?;
                let refused =
                    counters.drops[DropReason::QueueFull as usize] * record.settings.full_frame();
                let offered_bytes = counters.tx_bytes + refused;
                loads.push(Load { port, offered_bytes, bits_per_second });
            }
        }
        if let Some(pushback) = &mut suite.pushback {
            for port in self.weights.handle_sample(network_now(self.dilation), &loads, pushback) {
                ports[port].report(events, "congested", None);
            }
            self.write_weights(pushback, dataplane)?;
        }
        Ok(self.next_sample)
    }

    fn write_weights(&mut self, pushback: &Pushback, dataplane: &mut DataPlane) -> Result<()> {
        for edge in pushback.neighbours().shape.edges() {
            let weights = self.weights.toward(edge, pushback);
            let written = self.written_weights.entry(edge).or_default();
            if *written != weights {
                let ways: Vec<_> = weights.iter().map(|&(port, weight)| (port.0, weight)).collect();
                dataplane.set_split(edge, Tag(0), Split::new(&ways, false))?;
                *written = weights;
            }
        }
        Ok(())
    }
}

fn set_route(to: SwitchId, ports: PortSet, dataplane: &DataPlane, hula: &mut Hula) -> Result<()> {
    if Switch::ports_to(&dataplane.switch().routes, to) != ports {
        dataplane.set_route(to, ports)?;
        tell_hula(to, ports, hula);
    }
    Ok(())
}

fn tell_hula(destination: SwitchId, ports: PortSet, hula: &mut Hula) {
    let all = (0..Port::LIMIT as u16).map(Port);
    hula.handle_route(destination, &all.filter(|&port| ports.contains(port)).collect::<Vec<_>>());
}
