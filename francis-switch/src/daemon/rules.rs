//! The rules that a controller has put in the switch, and what it may ask about them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use francis_common::fabric::Tag;
use francis_common::steering::{
    FlowKey, Limiter, MOST_FLOWS, MOST_RULES, MOST_WAYS, Split, Steering,
};
use francis_common::{Port, SwitchId};
use francis_control::routing::Travelled;

use super::protocols::now;
use super::saved_flows::SavedFlows;
use super::{Daemon, PortRecord};
use crate::api::control::{
    Backlog, Change, Control, Description, FlowRule, LabelKey, LabelRule, LinkView, Summary,
    Traffic,
};
use crate::events::Event;
use crate::rpc::Reply;
use crate::time;

pub struct Rules {
    memory: u32,
    labels: BTreeMap<LabelKey, LabelRule>,
    /// By name, with each one's key in the `STEERING` map.
    flows: BTreeMap<String, (u32, FlowRule)>,
    next_id: u32,
    saved: SavedFlows,
    /// For the tunnels that pass here, if the policy forbids paths.
    fallbacks: BTreeMap<LabelKey, Travelled>,
}

impl Rules {
    pub fn new(memory: u32, directory: &Path) -> Self {
        let (labels, flows, fallbacks) = Default::default();
        Self { memory, labels, flows, next_id: 0, saved: SavedFlows::open(directory), fallbacks }
    }
}

impl Daemon {
    pub(super) fn obey_controller(&mut self, request: Control, reply: Reply) {
        if !matches!(request, Control::Summarise) {
            self.dataplane.switch().is_steered.set(1);
        }
        match request {
            Control::Summarise => reply.send(Ok(self.summarise())),
            Control::Describe => reply.send(Ok(self.describe())),
            Control::Change(changes) => {
                reply.send(changes.into_iter().try_for_each(|change| self.change(change)))
            }
            Control::Backlog(peer) => reply.send(self.backlog(peer)),
            Control::SetBudgets(budgets) => reply.send(
                self.set_budgets(budgets.into_iter().map(|(port, at)| (Port(port), at)).collect()),
            ),
            Control::SetDrained(is_drained) => reply.send(self.set_drained(is_drained)),
        }
    }

    pub(super) fn report_lost_flows(&mut self) {
        let names: Vec<String> = self.rules.saved.lost().map(|rule| rule.name.clone()).collect();
        names
            .into_iter()
            .for_each(|name| self.record(Event::now(&self.name, "flow-lost").detail(name)));
    }

    /// Writes the routes that packets take if their tunnel breaks here, toward the egresses that are due.
    pub(super) fn write_fallbacks(&mut self, is_due: impl Fn(SwitchId) -> bool) -> Result<()> {
        let keys: Vec<LabelKey> =
            self.rules.fallbacks.keys().copied().filter(|key| is_due(key.egress)).collect();
        keys.into_iter().try_for_each(|key| self.write_fallback(key))
    }

    fn write_fallback(&mut self, key: LabelKey) -> Result<()> {
        let routing = &self.reactions.reactor.application.routing;
        let route = self
            .rules
            .fallbacks
            .get(&key)
            .and_then(|travelled| routing.fallback(key.egress, travelled));
        let route = route.map(|route| (route.ports.to_word(), route.next));
        self.dataplane.set_tagged_route(key.egress, tag(key)?, route)
    }

    fn change(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Put(rule) => self.put(rule),
            Change::Remove(key) => {
                self.rules.labels.remove(&key);
                if self.rules.fallbacks.remove(&key).is_some() {
                    self.write_fallback(key)?;
                }
                self.dataplane.set_split(key.egress, tag(key)?, None)
            }
            Change::Fallback(key, travelled) => {
                tag(key)?;
                let fallbacks = &mut self.rules.fallbacks;
                ensure!(
                    fallbacks.len() < MOST_RULES as usize || fallbacks.contains_key(&key),
                    "it has {MOST_RULES} tunnels already"
                );
                fallbacks.insert(key, travelled);
                self.write_fallback(key)
            }
            Change::Steer(rule) => self.steer(rule),
            Change::Forget(name) if self.rules.flows.contains_key(&name) => Ok(()),
            Change::Forget(name) => self.rules.saved.remove(&name),
            Change::Release(name) => {
                self.rules.saved.remove(&name)?;
                let Some((id, rule)) = self.rules.flows.remove(&name) else { return Ok(()) };
                self.dataplane.set_steering(id, None)?;
                keys(&rule).into_iter().try_for_each(|key| self.dataplane.set_flow(key, None))
            }
        }
    }

    fn put(&mut self, rule: LabelRule) -> Result<()> {
        let Rules { labels, memory, .. } = &self.rules;
        ensure!(
            labels.len() < *memory as usize || labels.contains_key(&rule.key),
            "its memory for {memory} rules is full"
        );
        let mut ways = Vec::new();
        for &(peer, weight) in &rule.next {
            // Parallel links share by their rates.
            let rate =
                |record: &PortRecord| record.settings.rate.bits_per_second().unwrap_or(1 << 40);
            let links = || self.ports_to(peer).filter(|(_, record)| record.neighbour.is_some());
            let total: u128 = links().map(|(_, record)| u128::from(rate(record))).sum();
            ensure!(total > 0, "it has no working link to the switch with id {peer}");
            let share =
                |record| ((u128::from(weight) * u128::from(rate(record))).div_ceil(total)) as u64;
            ways.extend(links().map(|(port, record)| (port.0, share(record))));
        }
        ensure!(ways.len() <= MOST_WAYS, "a rule has at most {MOST_WAYS} ports");
        self.dataplane.set_split(
            rule.key.egress,
            tag(rule.key)?,
            Split::new(&ways, rule.by_packet),
        )?;
        self.rules.labels.insert(rule.key, rule);
        Ok(())
    }

    fn steer(&mut self, rule: FlowRule) -> Result<()> {
        let (flows, new_keys) = (&self.rules.flows, keys(&rule));
        let mut others =
            flows.values().map(|(_, other)| other).filter(|other| other.name != rule.name);
        if let Some(other) =
            others.find(|other| keys(other).iter().any(|key| new_keys.contains(key)))
        {
            anyhow::bail!(
                "the flow {:?} already matches the packets of {:?}",
                other.name,
                rule.name
            );
        }
        let old = flows.get(&rule.name).map(|(id, old)| (*id, keys(old)));
        ensure!(
            old.is_some() || flows.len() < MOST_FLOWS as usize,
            "it steers {MOST_FLOWS} flows already"
        );
        let ways = rule.labels.iter().map(|&(label, weight)| Ok((tag(label)?.0, weight)));
        let ways = ways.collect::<Result<Vec<_>>>()?;
        ensure!(ways.len() <= MOST_WAYS, "a flow has at most {MOST_WAYS} labels");
        let labels = Split::new(&ways, rule.by_packet)
            .or(Split::new(&[(0, 1)], false))
            .context("no labels")?;

        // The epoch scheduler places its own flows afresh.
        if rule.traffic != Traffic::Switches && self.rules.saved.save(&rule)? {
            self.record(Event::now(&self.name, "flow-restored").detail(&rule.name));
        }
        self.rules.next_id = self.rules.next_id.wrapping_add(1);
        let (id, old_keys) = old.unwrap_or((self.rules.next_id, Vec::new()));
        self.dataplane
            .set_steering(id, Some(Steering { labels, limiter: Limiter::new(rule.limit) }))?;
        self.rules.flows.insert(rule.name.clone(), (id, rule));
        for key in old_keys
            .iter()
            .chain(&new_keys)
            .filter(|key| old_keys.contains(key) != new_keys.contains(key))
        {
            self.dataplane.set_flow(*key, new_keys.contains(key).then_some(id))?;
        }
        Ok(())
    }

    fn backlog(&self, peer: SwitchId) -> Result<Vec<Backlog>> {
        let backlog = |(port, _)| {
            // In this order, a frame that comes in between is never taken to have gone.
            let queued = self.dataplane.counters(port)?.via_holder;
            Ok(Backlog {
                queued,
                gone: queued.saturating_sub(self.dataplane.switch().port(port).held.get()),
            })
        };
        self.ports_to(peer).map(backlog).collect()
    }

    fn ports_to(&self, peer: SwitchId) -> impl Iterator<Item = (Port, &PortRecord)> {
        (0..).map(Port).zip(&self.ports).filter(move |(_, record)| record.peer == Some(peer))
    }

    fn summarise(&self) -> Summary {
        let (Rules { labels, flows, saved, .. }, reactor) = (&self.rules, &self.reactions.reactor);
        Summary {
            has_rules: !labels.is_empty() || !flows.is_empty() || saved.lost().next().is_some(),
            reaction: reactor.engine.reaction(),
        }
    }

    fn describe(&self) -> Description {
        let (switch, reactor) = (self.dataplane.switch(), &self.reactions.reactor);
        let link = |(port, record): (u16, &PortRecord)| {
            let recovered_ms = record.recovered_at.map(|time| (now() - time).as_millis() as u64);
            let (peer, link) =
                (record.peer.filter(|_| record.neighbour.is_some())?, record.settings);
            Some(LinkView { port, peer, rate: link.rate, delay: link.delay, recovered_ms })
        };
        let demand = (0..)
            .map(SwitchId)
            .zip(&switch.demand)
            .map(|(destination, bytes)| (destination, bytes.get()));
        Description {
            id: reactor.engine.place().id,
            name: self.name.clone(),
            recovery: self.routes.scheme,
            recovery_settings: self.routes.recovery.clone(),
            policy: Some(reactor.application.routing.policy().to_string()),
            has_multicast: self.groups.is_some(),
            lb: self.balancers.settings.lb,
            is_drained: reactor.application.routing.is_drained,
            settled_in: reactor.is_settled().then(|| reactor.engine.reaction()),
            links: (0..).zip(&self.ports).filter_map(link).collect(),
            has_hosts: self.ports.iter().any(|port| !port.is_fabric),
            rule_memory: self.rules.memory,
            rules: self.rules.labels.values().cloned().collect(),
            flows: self.rules.flows.values().map(|(_, rule)| rule.clone()).collect(),
            lost_flows: self.rules.saved.lost().cloned().collect(),
            demand: demand.filter(|&(_, bytes)| bytes > 0).collect(),
            time_ns: time::now(),
        }
    }
}

fn tag(LabelKey { number, version, .. }: LabelKey) -> Result<Tag> {
    ensure!(number < 8192 && version < 4, "no such label");
    Ok(Tag::of_label(number, version))
}

fn keys(rule: &FlowRule) -> Vec<FlowKey> {
    let Traffic::Hosts { addresses, port } = &rule.traffic else {
        return vec![FlowKey::toward(rule.egress)];
    };
    let detail = port.map_or(FlowKey::ANY_PORT, u64::from);
    addresses
        .iter()
        .map(|&[from, to]| FlowKey { source: from.into(), destination: to.into(), detail })
        .collect()
}
