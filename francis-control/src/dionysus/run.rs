//! Carries out the moves that a scheduler chooses, and keeps the residual capacity (Algorithms 4 and 7).
//!
//! A move takes its resources at the start. It puts its rules, steers, and drains the old paths.
//! Only then does it give back their capacity and remove their rules.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::mem;

use super::flow_state::FlowState;
use super::residual::{Amounts, Residual, Resource};
use super::{Mode, Operation};

/// Names an operation from when it is issued until it is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OpId(pub u64);

/// The progress of one flow's current move.
#[derive(Debug, Default)]
struct Progress {
    /// How many operations the move's next step waits for.
    awaited: usize,
    then: VecDeque<Operation>,
    /// The capacity to free once those operations have finished.
    vacated: Amounts,
    removes: Vec<Operation>,
}

/// What happens when an operation finishes.
#[derive(Debug, Default)]
struct Effect {
    advances: Option<usize>,
    frees: Option<Resource>,
}

#[derive(Debug, Default)]
pub struct Run {
    pub states: Vec<FlowState>,
    pub residual: Residual,
    /// A move waits for [`Self::advance`] before it steers, and for [`Self::sweep`] before it removes.
    pub is_staged: bool,
    /// The flows that need another move.
    pub unsettled: BTreeSet<usize>,
    pub limited: BTreeSet<usize>,
    /// For the scheduler: the resources that have been freed, and the flows that can move again.
    pub grown: Vec<Resource>,
    pub rested: Vec<usize>,
    pub outbox: Vec<(OpId, Operation)>,
    progress: Vec<Progress>,
    pending: HashMap<OpId, Effect>,
    issued: u64,
}

impl Run {
    pub fn new(states: Vec<FlowState>, residual: Residual) -> Self {
        Self {
            unsettled: (0..states.len()).filter(|&flow| !states[flow].is_settled).collect(),
            progress: states.iter().map(|_| Progress::default()).collect(),
            states,
            residual,
            ..Self::default()
        }
    }

    pub fn is_idle(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn can_move(&self, flow: usize) -> bool {
        !self.states[flow].is_settled && self.progress[flow].awaited == 0
    }

    /// Issues an operation that is part of no move.
    pub fn issue(&mut self, operation: Operation) {
        self.send(operation, Effect::default());
    }

    /// Builds the tunnels of a flow's target.
    pub fn build(&mut self, flow: usize) {
        for put in self.states[flow].build(flow) {
            self.take_memory(put.change().map(|(switch, _)| switch));
            self.send(put, Effect { advances: Some(flow), frees: None });
        }
    }

    /// Starts to move a flow. The caller has seen that the resources are free.
    pub fn begin(&mut self, flow: usize, rates: Vec<u64>) {
        let state = &mut self.states[flow];
        let progress = &mut self.progress[flow];
        for (link, shift) in state.shift(&state.rates, &rates) {
            if shift < 0 {
                self.residual.coming[link] -= shift;
                progress.vacated.push((link, -shift));
            } else {
                self.residual.free[link] -= shift;
            }
        }
        let step = state.move_to(flow, rates);
        if state.is_settled {
            self.unsettled.remove(&flow);
        }
        if matches!(step.steer, Operation::Steer { limit: Some(_), .. }) {
            self.limited.insert(flow);
        }
        for (switch, _) in step.removes.iter().filter_map(Operation::change) {
            let memory = self.residual.memory(switch);
            self.residual.coming[memory] += 1;
        }
        progress.removes.extend(step.removes);
        progress.then.push_back(step.steer);
        if !step.drain.is_empty() {
            progress.then.push_back(Operation::Drain { flow: Some(flow), paths: step.drain });
        }
        self.take_memory(step.added);
        let advances = (!self.is_staged).then_some(flow);
        step.puts.into_iter().for_each(|put| self.send(put, Effect { advances, frees: None }));
        advances.into_iter().for_each(|flow| self.advance(flow));
    }

    /// Removes the rules that a flow's finished moves have left unused.
    pub fn sweep(&mut self, flow: usize) {
        // The next WCMP move uses the old version again, so it must wait until that is gone.
        let advances = (self.states[flow].mode == Mode::Wcmp).then_some(flow);
        for remove in mem::take(&mut self.progress[flow].removes) {
            let frees = remove.change().map(|(switch, _)| self.residual.memory(switch));
            self.send(remove, Effect { advances, frees });
        }
    }

    pub fn done(&mut self, id: OpId) {
        let Some(Effect { advances, frees }) = self.pending.remove(&id) else { return };
        if let Some(memory) = frees {
            self.give_back(memory, 1);
        }
        if let Some(flow) = advances {
            self.progress[flow].awaited -= 1;
            self.advance(flow);
        }
    }

    /// Takes a move's next step, unless it still waits for the one before.
    pub fn advance(&mut self, flow: usize) {
        if self.progress[flow].awaited > 0 {
            return;
        }
        if let Some(operation) = self.progress[flow].then.pop_front() {
            return self.send(operation, Effect { advances: Some(flow), frees: None });
        }
        for (link, rate) in mem::take(&mut self.progress[flow].vacated) {
            self.give_back(link, rate);
        }
        if !self.is_staged {
            self.sweep(flow);
        }
        if self.can_move(flow) {
            self.rested.push(flow);
        }
    }

    fn take_memory(&mut self, switches: impl IntoIterator<Item = usize>) {
        for (memory, rules) in self.residual.rules(switches) {
            self.residual.free[memory] -= rules;
        }
    }

    fn give_back(&mut self, resource: Resource, amount: i128) {
        self.residual.free[resource] += amount;
        self.residual.coming[resource] -= amount;
        self.grown.push(resource);
    }

    fn send(&mut self, operation: Operation, effect: Effect) {
        if let Some(flow) = effect.advances {
            self.progress[flow].awaited += 1;
        }
        let id = OpId(self.issued);
        self.issued += 1;
        self.pending.insert(id, effect);
        self.outbox.push((id, operation));
    }
}
