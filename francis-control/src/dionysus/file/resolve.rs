//! Turns an update file's names into the hosts and switches of a topology.

use std::collections::HashMap;

use super::syntax::{BySwitch, ShareEntry};
use super::{Match, Resolved, UpdateFile};
use crate::config::input::Step::{Index, Key};
use crate::config::input::{InputError, did_you_mean};
use crate::dionysus::{Flow, Goal, Network, Share, Update};
use crate::topology::Topology;

impl UpdateFile {
    /// Checks names, and that paths follow links. A scheduler checks the rest: see [`Self::locate`].
    pub fn resolve(&self, topology: &Topology) -> Result<Resolved, InputError> {
        let mut resolver = Resolver {
            source: self,
            topology,
            network: Network::new(topology),
            switches: Names::new("switch", topology.switches.iter().map(|at| at.name.as_str())),
            hosts: Names::new("host", topology.hosts.iter().map(|host| host.name.as_str())),
        };
        let delays = resolver.by_switch("switch_delay", self.file.switch_delay.as_ref())?;
        let memories = resolver.by_switch("rule_memory", self.file.rule_memory.as_ref())?;
        for (switch, rules) in memories.into_iter().enumerate() {
            let rules = rules.map_or(Network::DEFAULT_MEMORY, |rules| rules as usize);
            resolver.network.set_memory(switch, rules);
        }
        let flows = (0..self.file.flows.len()).map(|index| resolver.flow(index));
        let (flows, matches) = flows.collect::<Result<_, _>>()?;
        Ok(Resolved {
            network: resolver.network,
            update: Update { mode: self.file.mode, flows },
            matches,
            switch_delay: delays.into_iter().map(|delay| delay.unwrap_or_default().0).collect(),
        })
    }
}

struct Names<'a> {
    kind: &'static str,
    all: Vec<&'a str>,
    places: HashMap<&'a str, usize>,
}

impl<'a> Names<'a> {
    fn new(kind: &'static str, names: impl Iterator<Item = &'a str>) -> Self {
        let all: Vec<&str> = names.collect();
        Self { kind, places: all.iter().copied().zip(0..).collect(), all }
    }

    /// `others` are the names that are easily given in place of these.
    fn find(&self, name: &str, others: &Self) -> Result<usize, String> {
        self.places.get(name).copied().ok_or_else(|| {
            let kind = self.kind;
            if others.places.contains_key(name) {
                return format!("{name:?} is a {} (name a {kind} here)", others.kind);
            }
            match did_you_mean(name, self.all.iter().copied()) {
                hint if hint.is_empty() => {
                    format!("no {kind} {name:?} (use one of the topology's)")
                }
                hint => format!("no {kind} {name:?}{hint}"),
            }
        })
    }
}

struct Resolver<'a> {
    source: &'a UpdateFile,
    topology: &'a Topology,
    network: Network,
    switches: Names<'a>,
    hosts: Names<'a>,
}

impl Resolver<'_> {
    fn by_switch<T: Copy>(
        &self,
        key: &str,
        given: Option<&BySwitch<T>>,
    ) -> Result<Vec<Option<T>>, InputError> {
        let (mut values, mut default) = (vec![None; self.network.switches()], None);
        for (place, (name, value)) in given.iter().flat_map(|given| &given.0).enumerate() {
            if name.eq_ignore_ascii_case("default") {
                default = Some(*value);
                continue;
            }
            let switch = self.switches.find(name, &self.hosts).map_err(|cause| {
                let cause = match did_you_mean(name, ["default"]) {
                    hint if hint.is_empty() => cause,
                    hint => format!("no switch {name:?}{hint}"),
                };
                self.source.document.error_at(&[Key(key), Index(place)], format!("{key}: {cause}"))
            })?;
            values[switch] = Some(*value);
        }
        Ok(values.into_iter().map(|value| value.or(default)).collect())
    }

    fn flow(&self, index: usize) -> Result<(Flow, Match), InputError> {
        let entry = &self.source.file.flows[index];
        let host = |key, name| {
            let found = self.hosts.find(name, &self.switches);
            found.map_err(|cause| self.source.fault(index, key, None, &cause))
        };
        let (from, to) = (host("from", &entry.from)?, host("to", &entry.to)?);
        let [ingress, egress] = [from, to].map(|at| usize::from(self.topology.hosts[at].switch.0));
        let shares = |key, entries: &Option<Vec<ShareEntry>>| {
            let share = |(place, entry)| {
                let share = self.share(entry, ingress, egress);
                share.map_err(|cause| self.source.fault(index, key, Some(place), &cause))
            };
            entries.iter().flatten().enumerate().map(share).collect::<Result<Vec<_>, _>>()
        };
        let (mut current, mut target) =
            (shares("current", &entry.current)?, shares("target", &entry.target)?);
        let (is_routed, goal) =
            (current.is_empty(), if target.is_empty() { Goal::Routed } else { Goal::Steered });
        if goal == Goal::Routed {
            target = self.network.routed(ingress, egress, Share::total(&current));
        } else if entry.current.is_none() {
            current = self.network.routed(ingress, egress, Share::total(&target));
        }
        let flow =
            Flow { name: entry.name.clone(), ingress, egress, current, target, is_routed, goal };
        Ok((flow, Match { from, to, port: entry.port, split: entry.split }))
    }

    fn share(&self, entry: &ShareEntry, ingress: usize, egress: usize) -> Result<Share, String> {
        let network = &self.network;
        let path = entry.path.iter().map(|name| self.switches.find(name, &self.hosts));
        let path: Vec<usize> = path.collect::<Result<_, _>>()?;
        let refuse = |cause| Err(format!("path {} {cause}", network.path_name(&path)));
        if let Some(again) = (0..path.len()).find(|&place| path[..place].contains(&path[place])) {
            return refuse(format!("loops through {} (cross it once)", network.name(path[again])));
        }
        if path.first() != Some(&ingress) || path.last() != Some(&egress) {
            let (from, to) = (network.name(ingress), network.name(egress));
            return refuse(format!("does not join the hosts' switches (go from {from} to {to})"));
        }
        if let Some(hop) = path.windows(2).find(|hop| network.link(hop[0], hop[1]).is_none()) {
            let link = network.path_name(hop);
            return refuse(format!("needs link {link}, which is missing (choose another path)"));
        }
        Ok(Share { path, rate: entry.rate.bits_per_second().unwrap_or_default() })
    }
}
