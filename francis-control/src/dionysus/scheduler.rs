//! The schedulers behind one interface: take operations with `poll`, and report each with `done`.

use std::collections::VecDeque;
use std::str::FromStr;
use std::{fmt, mem};

use serde::{Deserialize, Serialize};

use super::dynamic::Dynamic;
use super::flow_state::FlowState;
use super::initial_state::InitialState;
use super::run::{OpId, Run};
use super::swan::Swan;
use super::{Goal, Installed, Network, Operation, Refusal, Update};
use crate::config::input::did_you_mean;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Dionysus,
    Swan,
    /// Everything at once, with no consistency.
    OneShot,
    /// Whatever is safe, with no plan (section 9.4). It is for the study, and has no name to parse.
    Opportunistic,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["dionysus", "swan", "oneshot", "opportunistic"][*self as usize])
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let kinds = [Self::Dionysus, Self::Swan, Self::OneShot];
        kinds.into_iter().find(|kind| kind.to_string().eq_ignore_ascii_case(text)).ok_or_else(
            || {
                let hint = did_you_mean(text, ["dionysus", "swan", "oneshot"]);
                format!("no scheduler {text:?}{hint}; there are dionysus, swan and oneshot")
            },
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    /// The most flows of a deadlock that Dionysus limits at a time.
    pub k_star: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { k_star: 5 }
    }
}

#[derive(Debug)]
enum Strategy {
    Dynamic(Box<Dynamic>),
    Swan(Swan),
    OneShot,
}

#[derive(Debug)]
pub struct Scheduler {
    /// Operations that run before the update. Each batch waits for all of the batch before.
    batches: VecDeque<Vec<Operation>>,
    has_started: bool,
    policy: Strategy,
    run: Run,
}

impl Scheduler {
    pub fn new(
        kind: Kind,
        network: &Network,
        update: &Update,
        installed: &Installed,
        options: Options,
    ) -> Result<Self, Refusal> {
        let InitialState { mut states, residual, clean_up } =
            InitialState::new(network, update, installed)?;
        let mut batches = VecDeque::from(clean_up);
        if kind == Kind::OneShot {
            batches.push_back(all_at_once(&mut states));
        }
        batches.retain(|batch| !batch.is_empty());
        let mut run = Run::new(states, residual);
        run.is_staged = kind == Kind::Swan;
        let dynamic = |uses_graph| Box::new(Dynamic::new(&run, uses_graph, options.k_star));
        let policy = match kind {
            Kind::Dionysus => Strategy::Dynamic(dynamic(true)),
            Kind::Opportunistic => Strategy::Dynamic(dynamic(false)),
            Kind::Swan => Strategy::Swan(Swan::new(&run)),
            Kind::OneShot => Strategy::OneShot,
        };
        Ok(Self { batches, has_started: false, policy, run })
    }

    /// The operations that can start now. Each switch must do its own in the order given. Call this
    /// at the start and after [`Self::done`].
    pub fn poll(&mut self) -> Vec<(OpId, Operation)> {
        if !self.has_started && self.run.is_idle() {
            match self.batches.pop_front() {
                Some(batch) => batch.into_iter().for_each(|operation| self.run.issue(operation)),
                None => self.has_started = true,
            }
        }
        match &mut self.policy {
            Strategy::Dynamic(dynamic) if self.has_started => dynamic.schedule(&mut self.run),
            Strategy::Swan(swan) if self.has_started => swan.schedule(&mut self.run),
            _ => {}
        }
        mem::take(&mut self.run.outbox)
    }

    /// The operation is in force. An id that is unknown or already done is ignored.
    pub fn done(&mut self, id: OpId) {
        self.run.done(id);
    }

    /// Whether the update is complete. Call [`Self::poll`] first.
    pub fn is_finished(&self) -> bool {
        let has_stages = matches!(&self.policy, Strategy::Swan(swan) if !swan.is_finished());
        self.batches.is_empty()
            && self.run.is_idle()
            && self.run.unsettled.is_empty()
            && !has_stages
    }

    /// The flows that have been given a limiter so far, in rising order.
    pub fn rate_limited_flows(&self) -> Vec<usize> {
        self.run.limited.iter().copied().collect()
    }
}

/// Every flow's whole move, with no waiting: all new rules, then all steering, then all removals.
fn all_at_once(states: &mut [FlowState]) -> Vec<Operation> {
    let (mut puts, mut steers, mut removes) = (Vec::new(), Vec::new(), Vec::new());
    for (flow, state) in states.iter_mut().enumerate().filter(|(_, state)| !state.is_settled) {
        let step = state.move_to(flow, state.target.clone());
        puts.extend(step.puts);
        steers.push(step.steer);
        removes.extend(step.removes);
    }
    puts.into_iter().chain(steers).chain(removes).collect()
}

/// The operations that put flows in their `current` state, to be done one after another. Flows that
/// are routed or already steered are left alone. The state may overload links.
pub fn set_up(
    network: &Network,
    update: &Update,
    installed: &Installed,
) -> Result<Vec<Operation>, Refusal> {
    let mut first = update.clone();
    for (index, flow) in first.flows.iter_mut().enumerate() {
        let stays = flow.is_routed || installed.steering.contains_key(&index);
        flow.goal = if stays { Goal::Untouched } else { Goal::Steered };
        flow.target.clone_from(&flow.current);
    }
    let in_current = |refusal: Refusal| Refusal {
        message: refusal.message.replacen("the target", "the current state", 1),
        ..refusal
    };
    let mut initial = InitialState::of_any_load(network, &first, installed).map_err(in_current)?;
    Ok(initial.clean_up.into_iter().flatten().chain(all_at_once(&mut initial.states)).collect())
}

impl Installed {
    /// The rules of the update's current state, and no others.
    pub fn of_current(network: &Network, update: &Update) -> Result<Self, Refusal> {
        let mut installed = Self::default();
        set_up(network, update, &installed)?.iter().for_each(|change| installed.apply(change));
        Ok(installed)
    }
}
