//! The fabric as its switches describe it now: its links, and the flows that have rules.

use std::collections::{BTreeMap, VecDeque};

use anyhow::{Context, Result, ensure};
use francis_common::SwitchId;
use francis_control::apps::admission::Fabric;
use francis_control::apps::recovery::Recovery;
use francis_control::apps::routing::policy::Policy;
use francis_control::dionysus::{
    Flow, Goal, Installed, Label, Link, Mode, Network, RuleKey, Share, Steering, Update,
};
use francis_switch::api::control::{Control, Description, FlowRule, LabelKey, Traffic};
use serde::{Deserialize, Serialize};

use super::Site;

/// What the controller keeps with a flow's rule. Paths in it are of switches' ids.
#[derive(Default, Serialize, Deserialize)]
struct RuleMetadata {
    shares: Vec<Share>,
    mode: Mode,
    home: Option<OriginalPaths>,
}

/// Where a flow was before a drain moved it.
#[derive(Clone, Serialize, Deserialize)]
pub struct OriginalPaths {
    pub mode: Mode,
    pub shares: Vec<Share>,
}

/// The settings of a flow's rules, other than its paths.
#[derive(Clone)]
pub struct FlowSpec {
    pub traffic: Traffic,
    pub by_packet: bool,
    pub mode: Mode,
    pub home: Option<OriginalPaths>,
}

impl FlowSpec {
    /// Whether F10's epoch scheduler owns the flow.
    pub fn is_scheduled(&self) -> bool {
        self.traffic == Traffic::Switches
    }
}

/// An update, with all that the switches need for it.
#[derive(Clone)]
pub struct Task {
    pub network: Network,
    pub update: Update,
    pub installed: Installed,
    /// The settings of each flow, in the order of `update.flows`.
    pub specs: Vec<FlowSpec>,
    /// What the fabric's other features allow.
    pub fabric: Fabric,
}

pub struct View {
    /// `None` for a switch that does not answer. It has no links in the network.
    pub switches: Vec<Option<Description>>,
    /// An update that changes nothing.
    pub present: Task,
    /// The flows whose first switch has restarted. Routing carries them, and their targets are the
    /// paths that they had.
    pub lost: Vec<(Flow, FlowSpec)>,
}

impl View {
    /// Fails only if no switch answers, or one is not the switch that was named.
    pub fn read(site: &Site) -> Result<Self> {
        let (mut switches, mut failure) = (Vec::new(), None);
        for (index, member) in site.switches.iter().enumerate() {
            let answer = site.ask::<Description>(index, Control::Describe);
            if let Ok(Description { id, name, .. }) = &answer {
                ensure!(
                    id.0 == member.id,
                    "{} is listed with id {}, but {name} answers, with id {id}",
                    member.name,
                    member.id
                );
            }
            switches.push(answer.map_err(|error| failure = Some(error)).ok());
        }
        if let Some(error) = failure.filter(|_| switches.iter().all(Option::is_none)) {
            return Err(error.context("no switch answers"));
        }
        let names = site.switches.iter().map(|switch| switch.name.clone()).collect();
        let (update, installed, specs) = Default::default();
        let (network, mut lost) = (Network::of_switches(names), Vec::new());
        let fabric = features(site, &switches, &network)?;
        let mut present = Task { fabric, network, update, installed, specs };
        for (index, switch) in answering(&switches) {
            present.network.set_memory(index, switch.rule_memory as usize);
            for link in &switch.links {
                if let Some(peer) = site.index(link.peer).filter(|&peer| switches[peer].is_some()) {
                    let link = Link { capacity: link.rate.bits_per_second(), delay: link.delay.0 };
                    present.network.add_link(index, peer, link);
                }
            }
            present.add_rules(site, index, switch);
            for (flow, spec) in
                switch.lost_flows.iter().filter_map(|rule| read_flow(site, index, rule))
            {
                let (target, current, goal) = (flow.current, Vec::new(), Goal::Steered);
                lost.push((Flow { target, current, is_routed: true, goal, ..flow }, spec));
            }
        }
        present.fabric.network = present.network.clone();
        Ok(Self { switches, present, lost })
    }

    pub fn answering(&self) -> impl Iterator<Item = (usize, &Description)> + Clone {
        answering(&self.switches)
    }

    pub fn drained(&self) -> Vec<usize> {
        self.present.fabric.drained.clone()
    }

    /// The links from `start` to each switch that it can reach without passing through `avoided`.
    pub fn distances(&self, start: usize, avoided: &[usize]) -> BTreeMap<usize, usize> {
        let (mut hops, mut open) = (BTreeMap::from([(start, 0)]), VecDeque::from([start]));
        while let Some(here) = open.pop_front() {
            for next in self.present.network.neighbours(here) {
                if !hops.contains_key(&next) {
                    hops.insert(next, hops[&here] + 1);
                    open.extend(Some(next).filter(|next| !avoided.contains(next)));
                }
            }
        }
        hops
    }
}

impl Task {
    /// Adds a flow, and returns its index.
    pub fn add(&mut self, flow: Flow, spec: FlowSpec) -> usize {
        self.update.flows.push(flow);
        self.specs.push(spec);
        self.specs.len() - 1
    }

    /// The epoch scheduler's flows give way to users', and are placed again in the next epoch.
    pub fn discount_scheduled(&mut self) {
        for (&flow, steering) in self.installed.steering.iter_mut() {
            if self.specs[flow].is_scheduled() {
                steering.shares.iter_mut().for_each(|share| share.rate = 1);
            }
        }
    }

    /// A switch on the flow's paths that lacks its rule, as one does after a restart.
    pub fn missing_rule(&self, index: usize) -> Option<usize> {
        let Steering { labels, shares, .. } = self.installed.steering.get(&index)?;
        let egress = self.update.flows[index].egress;
        // Each tunnel has its own label, and WCMP has one for all paths.
        let mut paths =
            shares.iter().zip(labels.iter().cycle()).filter(|(share, _)| share.rate > 0);
        paths.find_map(|(share, &(label, _))| {
            let lacks = |&switch: &usize| {
                self.installed.lookup(RuleKey { switch, egress, label }).is_none()
            };
            share.path.iter().copied().find(lacks)
        })
    }

    /// Gives a flow back to routing, where it takes no room that an update must find.
    pub fn release(&mut self, index: usize) {
        let flow = &mut self.update.flows[index];
        (flow.goal, flow.target) = (Goal::Routed, Vec::new());
    }

    fn add_rules(&mut self, site: &Site, switch: usize, description: &Description) {
        let label = |LabelKey { number, version, .. }| Label { number, version };
        for rule in &description.rules {
            let next =
                rule.next.iter().filter_map(|&(peer, weight)| Some((site.index(peer)?, weight)));
            if let Some(egress) = site.index(rule.key.egress) {
                self.installed
                    .rules
                    .insert(RuleKey { switch, egress, label: label(rule.key) }, next.collect());
            }
        }
        for rule in &description.flows {
            let Some((flow, spec)) = read_flow(site, switch, rule) else { continue };
            let shares = flow.current.clone();
            let index = self.add(flow, spec);
            let labels = rule.labels.iter().map(|&(key, weight)| (label(key), weight)).collect();
            self.installed.steering.insert(index, Steering { labels, shares, limit: rule.limit });
        }
    }

    pub fn flow_rule(&self, site: &Site, index: usize, steering: &Steering) -> Result<FlowRule> {
        let (flow, spec) = (&self.update.flows[index], &self.specs[index]);
        let ids = |shares: &[Share]| renumber(shares, |switch| Some(site.id(switch).0.into()));
        let home = spec
            .home
            .as_ref()
            .map(|home| OriginalPaths { mode: home.mode, shares: ids(&home.shares) });
        let labels = steering
            .labels
            .iter()
            .map(|&(label, weight)| (label_key(site, flow.egress, label), weight));
        Ok(FlowRule {
            name: flow.name.clone(),
            traffic: spec.traffic.clone(),
            egress: site.id(flow.egress),
            labels: labels.collect(),
            by_packet: spec.by_packet,
            limit: steering.limit,
            note: serde_json::to_value(RuleMetadata {
                shares: ids(&steering.shares),
                mode: self.update.mode,
                home,
            })?,
        })
    }
}

/// Switches become neighbours only if they agree on these, so any one of them can tell.
fn features(site: &Site, switches: &[Option<Description>], network: &Network) -> Result<Fabric> {
    let those = |holds: fn(&Description) -> bool| {
        (0..switches.len()).filter(|&at| switches[at].as_ref().is_some_and(holds)).collect()
    };
    let any = switches.iter().flatten().next().context("no switch answers")?;
    Ok(Fabric {
        network: network.clone(),
        ids: (0..switches.len()).map(|switch| site.id(switch)).collect(),
        edges: those(|switch| switch.has_hosts),
        drained: those(|switch| switch.is_drained),
        policy: any.policy.as_deref().map_or(Ok(Policy::default()), str::parse)?,
        recovery: Recovery { scheme: any.recovery, ..any.recovery_settings.clone() },
    })
}

/// The flow of a rule at the switch `ingress`, as one that is to stay where it is.
fn read_flow(site: &Site, ingress: usize, rule: &FlowRule) -> Option<(Flow, FlowSpec)> {
    let RuleMetadata { shares, mode, home } =
        serde_json::from_value(rule.note.clone()).unwrap_or_default();
    let indices = |shares: &[Share]| renumber(shares, |id| site.index(SwitchId(id as u16)));
    let flow = Flow {
        name: rule.name.clone(),
        ingress,
        egress: site.index(rule.egress)?,
        current: indices(&shares),
        goal: Goal::Untouched,
        ..Flow::default()
    };
    let home = home.map(|home| OriginalPaths { shares: indices(&home.shares), ..home });
    let home = home.filter(|home| !is_same(&home.shares, &flow.current));
    Some((flow, FlowSpec { traffic: rule.traffic.clone(), by_packet: rule.by_packet, mode, home }))
}

fn answering(all: &[Option<Description>]) -> impl Iterator<Item = (usize, &Description)> + Clone {
    all.iter().enumerate().filter_map(|(index, switch)| Some((index, switch.as_ref()?)))
}

pub fn label_key(site: &Site, egress: usize, Label { number, version }: Label) -> LabelKey {
    LabelKey { egress: site.id(egress), number, version }
}

/// Whether both lists put the same rate on each path, in any order or division.
pub fn is_same(a: &[Share], b: &[Share]) -> bool {
    let by_path = |shares: &[Share]| {
        let mut rates = BTreeMap::<_, u64>::new();
        shares.iter().for_each(|share| *rates.entry(share.path.clone()).or_default() += share.rate);
        rates
    };
    by_path(a) == by_path(b)
}

/// The switches that the shares pass through, without their ends.
pub fn transits(shares: &[Share]) -> impl Iterator<Item = usize> {
    shares
        .iter()
        .flat_map(|share| share.path.get(1..share.path.len().saturating_sub(1)).unwrap_or_default())
        .copied()
}

fn renumber(shares: &[Share], number: impl Fn(usize) -> Option<usize>) -> Vec<Share> {
    let share = |Share { path, rate }: &Share| {
        Some(Share {
            path: path.iter().map(|&switch| number(switch)).collect::<Option<_>>()?,
            rate: *rate,
        })
    };
    shares.iter().filter_map(share).collect()
}
