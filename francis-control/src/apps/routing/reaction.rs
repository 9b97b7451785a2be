//! Routing's state in one switch, and its response to each event of the engine.

use std::rc::Rc;

use francis_common::fabric::Tag;
use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use super::incumbents::Incumbents;
use super::optimisation::{Contra, SharedInputs};
use super::policy::{Metrics, Policy};
use super::{JOB, PortLoad, Route, Table, Utilisation, fast_recovery};
use crate::engine::{Application, Engine, Instances, Run, Schedule, Synchronizer};

/// The part of a tunnel that a packet has already crossed, as the policy sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PathPrefix {
    /// The policy's tags that a routed packet could arrive with, after the same switches.
    pub tags: Vec<u16>,
    pub metrics: Metrics,
}

pub struct Routing {
    policy: Policy,
    name: String,
    pub is_destination: bool,
    schedule: Schedule,
    /// Whether routes avoid this switch. A change takes effect with the next reaction.
    pub is_drained: bool,
    pub table: Table,
    utilisation: Utilisation,
    incumbents: Rc<Incumbents>,
    run: Option<Run<Contra>>,
    is_finished: bool,
}

impl Routing {
    /// The policy's regular expressions see `name`. `memory` is the budget in bytes.
    pub fn new(
        (name, is_destination): (&str, bool),
        policy: &Policy,
        synchronizer: Synchronizer,
        memory: usize,
    ) -> Self {
        Self {
            policy: policy.clone(),
            name: name.to_owned(),
            is_destination,
            schedule: Self::schedule(policy, synchronizer, memory),
            is_drained: false,
            table: Table::new(if policy.is_plain() { 1 } else { policy.tags() + 1 }),
            utilisation: Utilisation::default(),
            incumbents: Rc::default(),
            run: None,
            is_finished: false,
        }
    }

    /// The engine's schedule for routing, with one instance for each destination.
    pub fn schedule(policy: &Policy, synchronizer: Synchronizer, memory: usize) -> Schedule {
        let (state_bytes, message_bytes) = (32 + 48 * policy.tags(), 16 * policy.tags());
        Schedule { job: JOB, synchronizer, memory, state_bytes, message_bytes }
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// The best route that completes `travelled` to a path which the policy allows. It is for a
    /// packet whose tunnel has broken here, under a policy that forbids paths.
    pub fn fallback(&self, destination: SwitchId, travelled: &PathPrefix) -> Option<Route> {
        if travelled.metrics.len == 0 {
            return self.table.get(destination, Tag(0));
        }
        let ranked = travelled.tags.iter().filter_map(|tag| {
            let key = Tag(tag.checked_add(1)?);
            let rest = self.incumbents.get(destination, key)?;
            let whole = travelled.metrics.then(rest.metrics);
            Some((self.policy.rank(rest.tag, whole)?, whole.len, key))
        });
        self.table.get(destination, ranked.min()?.2)
    }

    /// Takes the loads of period number `period`, and says whether they call for a reaction.
    pub fn handle_loads(&mut self, period: u64, loads: &[PortLoad]) -> bool {
        self.utilisation.handle_sample(period, self.table.destinations(), loads)
    }

    /// This reaction's numbers of busy rounds and of batches, and its peak memory in bytes.
    pub fn effort(&self) -> (u32, u32, usize) {
        self.run.as_ref().map_or((0, 0, 0), |run| (run.rounds(), run.batches(), run.peak_memory()))
    }
}

impl Application for Routing {
    fn begin(&mut self, engine: &mut Engine) {
        let place = engine.place();
        let mut links =
            vec![Metrics::default(); place.ports.iter().last().map_or(0, |last| last.index() + 1)];
        for link in &place.neighbours {
            // What the policy ignores stays 0, so that more messages are alike and pack.
            let lat = if self.policy.uses_latency() { link.latency } else { 0 };
            links[link.port.index()] = Metrics { len: 1, util: 0, lat };
        }
        let (id, local) = (place.id, self.policy.at(&self.name));
        let (policy, is_drained) = (self.policy.clone(), self.is_drained);
        let is_by_length =
            policy.is_plain() && !policy.uses_latency() && !policy.uses_utilisation();
        let is_synchronous = self.schedule.synchronizer != Synchronizer::None;
        let shared = Rc::new(SharedInputs {
            utilisation: policy.uses_utilisation().then(|| self.utilisation.clone()),
            incumbents: (!is_by_length).then(|| self.incumbents.clone()),
            is_synchronous,
            searches: is_synchronous && policy.has_budget(),
            policy,
            local,
            links,
            is_drained,
        });
        let own = Instances::Own(self.is_destination.then_some(id.0.into()).into_iter().collect());
        let create = move |instance| {
            Contra::new(&shared, SwitchId(instance as u16), instance == u32::from(id.0))
        };
        (self.run, self.is_finished) = (Some(Run::new(engine, self.schedule, own, create)), false);
        self.table.begin();
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        let install = |instance: u32, contra: &mut Contra| {
            if u16::try_from(instance).is_ok() {
                contra.install(&mut self.table);
            }
        };
        if self.run.as_mut().and_then(|run| run.drive_observed(engine, install)).is_some() {
            self.table.remove_stale();
            self.incumbents.prune(&self.table);
            self.is_finished = true;
        }
        self.is_finished
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        fast_recovery::handle_failure(&mut self.table, engine, port);
        self.incumbents.prune(&self.table);
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        if job == JOB.id {
            fast_recovery::handle_notice(&mut self.table, engine, from, notice);
            self.incumbents.prune(&self.table);
        }
    }
}
