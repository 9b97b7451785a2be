//! Dionysus's scheduler (section 6): whenever resources come free, flows take them in the order of
//! their critical paths. Without the graph, it is the opportunistic scheduler of section 9.4.
//!
//! The residual capacities keep the update consistent. The graph only decides the order, so it may be
//! a little out of date.

use std::collections::HashMap;
use std::mem;

use super::flow_state::{FlowState, distance};
use super::graph::{Graph, Ranking};
use super::residual::{Amounts, Resource, try_take};
use super::run::Run;
use super::{Mode, partial};

/// A partial move covers at least one part in this many of a flow's whole move. Without a bound, two
/// flows could swap places through a gap of one bit, for ever.
const PARTS: u64 = 8;
/// The same bound, when the only alternative is to limit rates.
const PARTS_WHEN_STUCK: u64 = 64;
/// The graph is built again once one in this many of its flows has moved.
const STALE: usize = 16;

#[derive(Debug)]
pub struct Dynamic {
    uses_graph: bool,
    k_star: usize,
    ranking: Ranking,
    moves_since_ranking: usize,
    /// For each flow, the traffic that its whole move shifts, in bit/s.
    distances: Vec<u64>,
    /// Flows that were stopped for want of memory. A partial move would use it up again.
    moves_whole: Vec<bool>,
    waiting: HashMap<Resource, Vec<usize>>,
}

/// What a flow can do now.
enum Choice {
    Build,
    Move(Vec<u64>),
    WaitFor(Vec<Resource>),
}

impl Dynamic {
    pub fn new(run: &Run, uses_graph: bool, k_star: usize) -> Self {
        Self {
            uses_graph,
            k_star: k_star.max(1),
            ranking: Ranking::default(),
            moves_since_ranking: 0,
            distances: run
                .states
                .iter()
                .map(|state| distance(&state.rates, &state.target))
                .collect(),
            moves_whole: vec![false; run.states.len()],
            waiting: HashMap::new(),
        }
    }

    /// One round of Algorithm 2.
    pub fn schedule(&mut self, run: &mut Run) {
        let mut woken = mem::take(&mut run.rested);
        for resource in run.grown.drain(..) {
            woken.extend(self.waiting.remove(&resource).unwrap_or_default());
        }
        if run.unsettled.is_empty() {
            return;
        }
        let is_stale = self.moves_since_ranking * STALE >= self.ranking.order.len();
        if !run.is_idle() && !is_stale {
            woken.sort_by_key(|flow| (self.ranking.flows.get(flow).copied(), *flow));
            woken.dedup();
            return self.offer(run, &woken, PARTS);
        }
        self.rank(run);
        let order = self.ranking.order.clone();
        self.offer(run, &order, PARTS);
        if run.is_idle() {
            self.offer(run, &order, PARTS_WHEN_STUCK);
        }
        if run.is_idle() {
            self.limit_rates(run);
        }
    }

    fn rank(&mut self, run: &Run) {
        let flows = run.unsettled.iter().copied();
        self.ranking = if self.uses_graph {
            Graph::of(&run.states, flows, &run.residual).ranking()
        } else {
            Ranking { order: flows.collect(), ..Ranking::default() }
        };
        self.moves_since_ranking = 0;
        self.waiting.clear();
    }

    fn offer(&mut self, run: &mut Run, flows: &[usize], parts: u64) {
        for &flow in flows {
            if !run.can_move(flow) {
                continue;
            }
            match self.choose(run, flow, parts) {
                Choice::Build => run.build(flow),
                Choice::Move(rates) => {
                    self.moves_since_ranking += 1;
                    run.begin(flow, rates);
                }
                Choice::WaitFor(resources) => {
                    resources
                        .into_iter()
                        .for_each(|at| self.waiting.entry(at).or_default().push(flow));
                }
            }
        }
    }

    /// What a flow may take. A cycle's resources go to outsiders only if the cycle can spare them.
    fn available(&self, run: &Run, flow: usize, resource: Resource) -> i128 {
        let free = run.residual.free[resource];
        let own = || self.ranking.flows.get(&flow).map(|&(_, component)| component);
        match self.ranking.bottlenecks.get(&resource) {
            Some(&(component, needed)) if own() != Some(component) => (free - needed).max(0),
            _ => free.max(0),
        }
    }

    fn short_of(&self, run: &Run, flow: usize, amounts: &Amounts) -> Vec<Resource> {
        let is_short = |&&(at, amount): &&_| amount > 0 && amount > self.available(run, flow, at);
        amounts.iter().filter(is_short).map(|&(resource, _)| resource).collect()
    }

    fn is_scarce(&self, amounts: &Amounts) -> bool {
        amounts.iter().any(|(resource, _)| self.ranking.bottlenecks.contains_key(resource))
    }

    fn choose(&self, run: &Run, flow: usize, parts: u64) -> Choice {
        let state = &run.states[flow];
        let is_tunnel = state.mode == Mode::Tunnel;
        let memory = |rates| run.residual.rules(state.lacking(rates));
        let shift = state.remaining();
        let mut short = self.short_of(run, flow, &shift);
        if is_tunnel || short.is_empty() {
            let rules = memory(&state.target);
            let full = self.short_of(run, flow, &rules);
            // Scarce memory goes only to a tunnel that can be used at once.
            if is_tunnel && !rules.is_empty() && full.is_empty() && !self.is_scarce(&rules) {
                return Choice::Build;
            }
            short.extend(full);
        }
        if short.is_empty() {
            return Choice::Move(state.target.clone());
        }
        if !state.is_divisible || self.moves_whole[flow] {
            return Choice::WaitFor(short);
        }

        // No link gets more of the flow than it has now or will have in the end.
        let room = shift.iter().map(|&(at, shift)| shift.clamp(0, self.available(run, flow, at)));
        let rates = partial::furthest(state, room.collect(), &self.usable_subflows(run, flow));
        let is_last_resort = parts == PARTS_WHEN_STUCK;
        if distance(&state.rates, &rates) >= self.distances[flow].div_ceil(parts).max(1) {
            let rules = memory(&rates);
            let full = self.short_of(run, flow, &rules);
            let hoards = is_tunnel && self.is_scarce(&rules) && !empties_a_subflow(state, &rates);
            if full.is_empty() && (is_last_resort || !hoards) {
                return Choice::Move(rates);
            }
            short.extend(full);
        }
        Choice::WaitFor(short)
    }

    /// The subflows whose tunnels exist, or can all be built.
    fn usable_subflows(&self, run: &Run, flow: usize) -> Vec<bool> {
        let state = &run.states[flow];
        let mut planned = Vec::new();
        let is_usable = |(sub, &target)| {
            if state.mode == Mode::Wcmp || target == 0 {
                return true;
            }
            let before = planned.len();
            planned.extend(state.unbuilt(sub));
            let fits = planned.len() == before
                || self
                    .short_of(run, flow, &run.residual.rules(planned.iter().copied()))
                    .is_empty();
            if !fits {
                planned.truncate(before);
            }
            fits
        };
        state.subflows.iter().zip(&state.target).map(is_usable).collect()
    }

    /// Algorithm 5, on each deadlocked component.
    fn limit_rates(&mut self, run: &mut Run) {
        for cycle in self.ranking.first_cycles.clone() {
            self.cut_some(run, cycle);
        }
        // The opportunistic scheduler knows no cycles.
        if run.is_idle() {
            self.cut_some(run, self.ranking.order.clone());
        }
    }

    fn cut_some(&mut self, run: &mut Run, mut flows: Vec<usize>) {
        // A flow that is within its target can only be stopped, which is the last thing to try.
        if flows.iter().any(|&flow| run.states[flow].has_excess()) {
            flows.retain(|&flow| run.states[flow].has_excess());
        }
        let mut left = self.k_star;
        for flow in flows {
            let state = &run.states[flow];
            let fits = |rules| try_take(&mut run.residual.free.clone(), &run.residual.rules(rules));
            let Some(rates) = state.cut(fits) else { continue };
            self.moves_whole[flow] |= !state.has_excess();
            self.moves_since_ranking += 1;
            run.begin(flow, rates);
            left -= 1;
            if left == 0 {
                return;
            }
        }
    }
}

fn empties_a_subflow(state: &FlowState, rates: &[u64]) -> bool {
    state.rates.iter().zip(rates).any(|(&old, &new)| old > 0 && new == 0)
}
