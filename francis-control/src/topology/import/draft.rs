//! Nodes and links as a file has them, and the assumptions that make a topology of them.

use francis_common::SwitchId;

use super::naming::{Namer, tier};
use super::notes::{Notes, quoted};
use super::tiers::roles_from_links;
use crate::config::input::Problem;
use crate::config::link::LinkOverrides;
use crate::topology::{Host, Link, Role, Size, Switch, Topology};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Switch,
    /// The file says that it is a host.
    Host,
    /// A computer, which is a router if it has several links.
    Machine,
}

struct Node {
    line: usize,
    label: String,
    kind: Kind,
}

#[derive(Default)]
pub(super) struct Draft {
    nodes: Vec<Node>,
    links: Vec<([usize; 2], LinkOverrides)>,
    /// The default settings of all links, including those of hosts.
    pub defaults: LinkOverrides,
    /// Whether the format is for data centres, and has no names that could give the roles.
    pub takes_roles_from_links: bool,
    pub notes: Notes,
}

impl Draft {
    /// Returns the index by which links name the node.
    pub fn add_node(&mut self, line: usize, label: &str, kind: Kind) -> usize {
        self.nodes.push(Node { line, label: label.to_owned(), kind });
        self.nodes.len() - 1
    }

    pub fn add_link(&mut self, [a, b]: [usize; 2], settings: LinkOverrides) {
        if a == b {
            self.notes.list("skipped self-loops", quoted(&self.nodes[a].label));
        } else {
            self.links.push(([a, b], settings));
        }
    }

    pub fn finish(mut self) -> Result<(Topology, Vec<String>), Problem> {
        if self.nodes.is_empty() {
            return Err(Problem::new("there are no nodes (a topology needs a switch)"));
        }
        let uplinks = self.uplinks();
        let hosts = uplinks.iter().flatten().count() as u64;
        let (switches, links) = (self.nodes.len() as u64 - hosts, self.links.len() as u64);
        Size { switches, hosts, links }.check().map_err(Problem::new)?;

        let mut namer = Namer::default();
        let names = self.names(&mut namer);
        let mut topology = Topology {
            defaults: self.defaults,
            host_defaults: self.defaults,
            ..Topology::default()
        };
        let (mut ids, mut lines) = (vec![None; names.len()], Vec::new());
        for index in (0..names.len()).filter(|&index| uplinks[index].is_none()) {
            ids[index] = Some(SwitchId(lines.len() as u16));
            lines.push(self.nodes[index].line);
            topology.switches.push(Switch { name: names[index].clone(), role: Role::Switch });
        }
        for (index, &([a, b], settings)) in self.links.iter().enumerate() {
            match (ids[a], ids[b]) {
                (Some(a), Some(b)) => topology.links.push(Link { settings, ..Link::new(a, b) }),
                _ if uplinks[a] == Some(index) || uplinks[b] == Some(index) => {}
                _ => self.notes.list(
                    "skipped links, since a host has only one",
                    format!("{}-{}", names[a], names[b]),
                ),
            }
        }
        for (name, uplink) in names.into_iter().zip(uplinks) {
            if let Some(([a, b], settings)) = uplink.map(|link| self.links[link])
                && let Some(switch) = ids[a].or(ids[b])
            {
                topology.hosts.push(Host { settings, ..Host::new(name, switch) });
            }
        }

        self.give_tiers(&mut topology);
        if topology.hosts.is_empty() {
            self.add_hosts(&mut topology, &mut namer);
        }
        if let Some((index, cause)) = topology.first_over_port_limit() {
            return Err(Problem::at(lines[index], cause));
        }
        self.note_gaps(&topology);
        Ok((topology, self.notes.into_sentences()))
    }

    /// For each node that is to be a host, the index of its link to a switch.
    fn uplinks(&mut self) -> Vec<Option<usize>> {
        let mut degrees = vec![0_usize; self.nodes.len()];
        self.links.iter().flat_map(|(ends, _)| ends).for_each(|&end| degrees[end] += 1);
        let forwards = |index: usize| match self.nodes[index].kind {
            Kind::Switch => true,
            Kind::Host => false,
            Kind::Machine => degrees[index] > 1,
        };
        let mut uplinks = vec![None; self.nodes.len()];
        for (index, &([a, b], _)) in self.links.iter().enumerate() {
            if forwards(a) != forwards(b) {
                uplinks[if forwards(a) { b } else { a }].get_or_insert(index);
            }
        }
        for (index, node) in self.nodes.iter().enumerate() {
            let sentence = match (node.kind, uplinks[index]) {
                (Kind::Switch, _) | (Kind::Host, Some(_)) => continue,
                (Kind::Machine, Some(_)) => "took machines with one link for hosts",
                _ if forwards(index) => "took machines with several links for switches",
                _ => "took machines with no link to a switch for switches",
            };
            self.notes.list(sentence, quoted(&node.label));
        }
        uplinks
    }

    fn names(&mut self, namer: &mut Namer) -> Vec<String> {
        let labels: Vec<&str> = self.nodes.iter().map(|node| node.label.as_str()).collect();
        let names = namer.name_all(&labels);
        for (label, name) in labels.iter().zip(&names).filter(|(label, name)| label != name) {
            self.notes.list("renamed nodes", format!("{} to {name}", quoted(label)));
        }
        names
    }

    /// A tier in only some names is more likely a place's name than a design.
    fn give_tiers(&mut self, topology: &mut Topology) {
        let (tiers, source) = match self.takes_roles_from_links {
            true => (roles_from_links(topology), "distance to the hosts"),
            false => (topology.switches.iter().map(|switch| tier(&switch.name)).collect(), "name"),
        };
        if let Some(tiers) = tiers {
            topology.switches.iter_mut().zip(tiers).for_each(|(switch, tier)| switch.role = tier);
            self.notes.say(&format!("took each switch's role from its {source}"));
        }
    }

    fn add_hosts(&mut self, topology: &mut Topology, namer: &mut Namer) {
        for (id, switch) in (0..=u16::MAX).zip(&topology.switches) {
            let name = namer.distinct(format!("h{id}"));
            self.notes.list("added a host to each switch", format!("{name} on {}", switch.name));
            topology.hosts.push(Host::new(name, SwitchId(id)));
        }
    }

    fn note_gaps(&mut self, topology: &Topology) {
        let all = topology.links.len();
        let given = || topology.links.iter().map(|link| link.settings.or(topology.defaults));
        for (what, flag, count) in [
            ("speed", "rate", given().filter(|link| link.rate.is_none()).count()),
            ("delay", "delay", given().filter(|link| link.delay.is_none()).count()),
        ] {
            if count > 0 {
                self.notes.say(&format!(
                    "found no {what} for {count} of {all} links, so the default or --{flag} applies"
                ));
            }
        }
        let parts = topology.components().into_iter().max().map_or(0, |last| last + 1);
        if parts > 1 {
            self.notes.say(&format!("the network is in {parts} parts with no link between them"));
        }
    }
}
