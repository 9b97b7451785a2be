//! The rules that a controller has put in the switch, and what it may ask about them.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use francis_common::fabric::Tag;
use francis_common::maps::Switch;
use francis_common::steering::{FlowKey, Limiter, MAX_FLOWS, MAX_RULES, MAX_WAYS, Split, Steering};
use francis_common::{Port, SwitchId};
use francis_control::apps::recovery::Recovery;
use francis_control::apps::routing::{PathPrefix, Routing};
use francis_control::apps::suite::Suite;
use francis_control::balancing::Balancer;
use francis_control::config::dilation::Dilation;
use francis_control::engine::Reactor;

use super::ports::{PortRecord, Ports};
use super::recorder::Recorder;
use super::saved_flows::SavedFlows;
use super::timer::network_now;
use crate::api::control::{
    Backlog, Change, Description, FlowRule, LabelKey, LabelRule, LinkView, Summary, Traffic,
};
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;
use crate::time;

pub struct Rules {
    memory: u32,
    dilation: Dilation,
    labels: BTreeMap<LabelKey, LabelRule>,
    /// The steered flows by name, with each one's key in the `STEERING` map.
    flows: BTreeMap<String, (u32, FlowRule)>,
    next_id: u32,
    saved: SavedFlows,
    /// The path so far of each tunnel that passes here, if the policy forbids paths.
    fallbacks: BTreeMap<LabelKey, PathPrefix>,
}

impl Rules {
    pub fn new(config: &SwitchConfig, directory: &Path) -> Self {
        let (memory, dilation) = (config.rule_memory, config.dilate);
        let (labels, flows, fallbacks) = Default::default();
        Self {
            memory,
            dilation,
            labels,
            flows,
            next_id: 0,
            saved: SavedFlows::open(directory),
            fallbacks,
        }
    }

    pub fn report_lost_flows(&self, events: &mut Recorder) {
        for rule in self.saved.lost() {
            events.record("flow-lost", Some(&rule.name));
        }
    }

    /// Writes the routes that packets take if their tunnel breaks here, toward each egress that `is_due`.
    pub fn write_fallbacks(
        &self,
        is_due: impl Fn(SwitchId) -> bool,
        routing: &Routing,
        dataplane: &mut DataPlane,
    ) -> Result<()> {
        let mut keys = self.fallbacks.keys().filter(|key| is_due(key.egress));
        keys.try_for_each(|&key| self.write_fallback(key, routing, dataplane))
    }

    fn write_fallback(
        &self,
        key: LabelKey,
        routing: &Routing,
        dataplane: &mut DataPlane,
    ) -> Result<()> {
        let route = self.fallbacks.get(&key).and_then(|path| routing.fallback(key.egress, path));
        let route = route.map(|route| (route.ports.to_word(), route.next));
        dataplane.set_tagged_route(key.egress, tag(key)?, route)
    }

    pub fn change(
        &mut self,
        change: Change,
        routing: &Routing,
        ports: &Ports,
        dataplane: &mut DataPlane,
        events: &mut Recorder,
    ) -> Result<()> {
        match change {
            Change::Put(rule) => self.put(rule, ports, dataplane),
            Change::Remove(key) => {
                self.labels.remove(&key);
                if self.fallbacks.remove(&key).is_some() {
                    self.write_fallback(key, routing, dataplane)?;
                }
                dataplane.set_split(key.egress, tag(key)?, None)
            }
            Change::Fallback(key, travelled) => {
                tag(key)?;
                let fallbacks = &mut self.fallbacks;
                ensure!(
                    fallbacks.len() < MAX_RULES as usize || fallbacks.contains_key(&key),
                    "it has {MAX_RULES} tunnels already"
                );
                fallbacks.insert(key, travelled);
                self.write_fallback(key, routing, dataplane)
            }
            Change::Steer(rule) => self.steer(rule, dataplane, events),
            Change::Forget(name) if self.flows.contains_key(&name) => Ok(()),
            Change::Forget(name) => self.saved.remove(&name),
            Change::Release(name) => {
                self.saved.remove(&name)?;
                let Some((id, rule)) = self.flows.remove(&name) else { return Ok(()) };
                dataplane.set_steering(id, None)?;
                keys(&rule).into_iter().try_for_each(|key| dataplane.set_flow(key, None))
            }
        }
    }

    fn put(&mut self, rule: LabelRule, ports: &Ports, dataplane: &mut DataPlane) -> Result<()> {
        let Self { labels, memory, .. } = &*self;
        ensure!(
            labels.len() < *memory as usize || labels.contains_key(&rule.key),
            "its memory for {memory} rules is full"
        );
        let mut ways = Vec::new();
        for &(peer, weight) in &rule.next {
            // Parallel links share by their rates.
            let rate =
                |record: &PortRecord| record.settings.rate.bits_per_second().unwrap_or(1 << 40);
            let links = || ports_to(peer, ports).filter(|(_, record)| record.neighbour.is_some());
            let total: u128 = links().map(|(_, record)| u128::from(rate(record))).sum();
            ensure!(total > 0, "it has no working link to the switch with id {peer}");
            let share =
                |record| ((u128::from(weight) * u128::from(rate(record))).div_ceil(total)) as u64;
            ways.extend(links().map(|(port, record)| (port.0, share(record))));
        }
        ensure!(ways.len() <= MAX_WAYS, "a rule has at most {MAX_WAYS} ports");
        dataplane.set_split(rule.key.egress, tag(rule.key)?, Split::new(&ways, rule.by_packet))?;
        self.labels.insert(rule.key, rule);
        Ok(())
    }

    fn steer(
        &mut self,
        rule: FlowRule,
        dataplane: &mut DataPlane,
        events: &mut Recorder,
    ) -> Result<()> {
        let (flows, new_keys) = (&self.flows, keys(&rule));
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
            old.is_some() || flows.len() < MAX_FLOWS as usize,
            "it steers {MAX_FLOWS} flows already"
        );
        let ways = rule.labels.iter().map(|&(label, weight)| Ok((tag(label)?.0, weight)));
        let ways = ways.collect::<Result<Vec<_>>>()?;
        ensure!(ways.len() <= MAX_WAYS, "a flow has at most {MAX_WAYS} labels");
        let labels = Split::new(&ways, rule.by_packet)
            .or(Split::new(&[(0, 1)], false))
            .context("no labels")?;

        // The epoch scheduler places its own flows afresh.
        if rule.traffic != Traffic::Switches && self.saved.save(&rule)? {
            events.record("flow-restored", Some(&rule.name));
        }
        self.next_id = self.next_id.wrapping_add(1);
        let (id, old_keys) = old.unwrap_or((self.next_id, Vec::new()));
        // A limit of 0 stops the flow, so no other limit may round to it.
        let on_wall = |bits: u64| self.dilation.bits_per_wall_second(bits).max(bits.min(1));
        let limiter = Limiter::new(rule.limit.map(on_wall));
        dataplane.set_steering(id, Some(Steering { labels, limiter }))?;
        self.flows.insert(rule.name.clone(), (id, rule));
        for key in old_keys
            .iter()
            .chain(&new_keys)
            .filter(|key| old_keys.contains(key) != new_keys.contains(key))
        {
            dataplane.set_flow(*key, new_keys.contains(key).then_some(id))?;
        }
        Ok(())
    }

    pub fn summarise(&self, reactor: &Reactor<Suite>) -> Summary {
        let Self { labels, flows, saved, .. } = self;
        Summary {
            has_rules: !labels.is_empty() || !flows.is_empty() || saved.lost().next().is_some(),
            reaction: reactor.engine.reaction(),
        }
    }

    pub fn describe(
        &self,
        name: &str,
        recovery: &Recovery,
        lb: Balancer,
        reactor: &Reactor<Suite>,
        ports: &Ports,
        switch: &Switch,
    ) -> Description {
        let now = network_now(self.dilation);
        let link = |(Port(port), record): (Port, &PortRecord)| {
            let recovered_ms = record.recovered_at.map(|time| (now - time).as_millis() as u64);
            let (peer, link) =
                (record.peer.filter(|_| record.neighbour.is_some())?, record.settings);
            Some(LinkView { port, peer, rate: link.rate, delay: link.delay, recovered_ms })
        };
        let demand = (0..)
            .map(SwitchId)
            .zip(&switch.demand)
            .map(|(destination, bytes)| (destination, bytes.get()));
        let channels = reactor.application.multicast.iter().flat_map(|it| it.channels());
        Description {
            id: reactor.engine.place().id,
            name: name.to_owned(),
            recovery: recovery.scheme,
            recovery_settings: recovery.clone(),
            policy: Some(reactor.application.routing.policy().to_string()),
            has_multicast: reactor.application.multicast.is_some(),
            channels: channels.map(|(group, delivery)| (group, delivery.clone())).collect(),
            lb,
            is_drained: reactor.application.routing.is_drained,
            settled_in: reactor.is_settled().then(|| reactor.engine.reaction()),
            links: ports.iter().filter_map(link).collect(),
            has_hosts: ports.find(|record| !record.is_fabric).is_some(),
            rule_memory: self.memory,
            rules: self.labels.values().cloned().collect(),
            flows: self.flows.values().map(|(_, rule)| rule.clone()).collect(),
            lost_flows: self.saved.lost().cloned().collect(),
            demand: demand.filter(|&(_, bytes)| bytes > 0).collect(),
            time_ns: time::nanos(now),
        }
    }
}

pub fn backlog(peer: SwitchId, ports: &Ports, dataplane: &DataPlane) -> Result<Vec<Backlog>> {
    let backlog = |(port, _)| {
        // In this order, a frame that comes in between is never taken to have gone.
        let queued = dataplane.counters(port)?.via_holder;
        let state = dataplane.switch().port(port);
        Ok(Backlog {
            queued,
            gone: queued.saturating_sub(state.queued.frames() + state.overtakers.get()),
        })
    };
    ports_to(peer, ports).map(backlog).collect()
}

fn ports_to(peer: SwitchId, ports: &Ports) -> impl Iterator<Item = (Port, &PortRecord)> {
    ports.iter().filter(move |(_, record)| record.peer == Some(peer))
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
