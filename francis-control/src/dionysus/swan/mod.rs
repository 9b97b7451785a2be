//! The SWAN baseline (section 9.1): phases that fit in rule memory, each of which adds tunnels,
//! takes congestion-free steps, and deletes tunnels. Every stage waits for all of the one before, so
//! the plan does not depend on how fast any switch is.

mod steps;

use std::cmp::Reverse;
use std::collections::VecDeque;

use self::steps::{Member, Step};
use super::Mode;
use super::flow_state::FlowState;
use super::residual::{Amounts, Resource, try_take};
use super::run::Run;

#[derive(Debug)]
enum Stage {
    Build(Vec<usize>),
    Put(Step),
    Steer(Vec<usize>),
    Sweep(Vec<usize>),
}

#[derive(Debug)]
pub struct Swan {
    stages: VecDeque<Stage>,
}

impl Swan {
    pub fn new(run: &Run) -> Self {
        Self { stages: phase(run).into() }
    }

    pub fn is_finished(&self) -> bool {
        self.stages.is_empty()
    }

    pub fn schedule(&mut self, run: &mut Run) {
        run.grown.clear();
        run.rested.clear();
        while run.is_idle() {
            if self.stages.is_empty() {
                self.stages = phase(run).into();
            }
            match self.stages.pop_front() {
                Some(Stage::Build(flows)) => flows.into_iter().for_each(|flow| run.build(flow)),
                Some(Stage::Steer(flows)) => flows.into_iter().for_each(|flow| run.advance(flow)),
                Some(Stage::Put(step)) => step.into_iter().for_each(|(at, to)| run.begin(at, to)),
                Some(Stage::Sweep(flows)) => flows.into_iter().for_each(|flow| run.sweep(flow)),
                None => return,
            }
        }
    }
}

/// Either brings some flows to their targets, or limits some to make room.
fn phase(run: &Run) -> Vec<Stage> {
    let mut open: Vec<usize> = run.unsettled.iter().copied().collect();
    // The most traffic for each new rule goes first.
    open.sort_by_cached_key(|&flow| {
        let state = &run.states[flow];
        Reverse(state.target.iter().sum::<u64>() / (state.lacking(&state.target).len() as u64 + 1))
    });
    let Some(&first) = open.first() else { return Vec::new() };
    let mut members = within_links(run, within_memory(run, &open));
    if members.is_empty() {
        members = unhindered(run, &open);
    }
    let steps = match &members[..] {
        [] => vec![evictions(run, first, &open)],
        _ => steps::fewest(run, &members).unwrap_or_else(|| limited_steps(run, &members)),
    };
    let moved: Vec<usize> = steps.iter().flatten().map(|&(flow, _)| flow).collect();
    if moved.is_empty() {
        return Vec::new();
    }
    let is_tunnel = run.states[first].mode == Mode::Tunnel;
    let built = members.iter().map(|member| member.flow).filter(|_| is_tunnel);
    let mut stages = vec![Stage::Build(built.collect())];
    for step in steps {
        let flows: Vec<usize> = step.iter().map(|&(flow, _)| flow).collect();
        stages.extend([Stage::Put(step), Stage::Steer(flows.clone())]);
        // In WCMP each step is a two-phase commit of its own.
        stages.extend((!is_tunnel).then_some(Stage::Sweep(flows)));
    }
    stages.push(Stage::Sweep(moved));
    stages
}

fn within_memory(run: &Run, open: &[usize]) -> Vec<Member> {
    let mut free = run.residual.free.clone();
    let admit = |&flow: &usize| {
        let state = &run.states[flow];
        let mut take = |rules| try_take(&mut free, &run.residual.rules(rules));
        let is_divisible = state.is_divisible && take(most_rules(state));
        (is_divisible || take(state.lacking(&state.target)))
            .then_some(Member { flow, is_divisible })
    };
    open.iter().filter_map(admit).collect()
}

/// The switch of each further rule that a flow may hold at once, if it moves in several steps.
fn most_rules(state: &FlowState) -> Vec<usize> {
    let union = state.union();
    if state.mode == Mode::Tunnel {
        return state.lacking(&union);
    }
    let labels = [state.label, state.label.any_version()];
    let has_one = |switch| labels.iter().any(|&label| state.rules.contains_key(&(switch, label)));
    let switches = state.splits(&union).into_keys();
    switches.flat_map(|switch| vec![switch; 2 - usize::from(has_one(switch))]).collect()
}

/// Leaves out members until their targets fit beside the flows that stay where they are.
fn within_links(run: &Run, mut members: Vec<Member>) -> Vec<Member> {
    let mut free = run.residual.free.clone();
    let shift = |member: &Member| run.states[member.flow].remaining();
    members.iter().flat_map(shift).for_each(|(link, shift)| free[link] -= shift);
    members.reverse();
    loop {
        let before = members.len();
        members.retain(|member| {
            let shift = shift(member);
            let overloads = shift.iter().any(|&(link, shift)| shift > 0 && free[link] < 0);
            if overloads {
                shift.iter().for_each(|&(link, shift)| free[link] += shift);
            }
            !overloads
        });
        if members.len() == before {
            members.reverse();
            return members;
        }
    }
}

/// Flows that need nothing from any other. Flows that were later left out may have crowded them out.
fn unhindered(run: &Run, open: &[usize]) -> Vec<Member> {
    let mut free = run.residual.free.clone();
    let fitting = open.iter().filter(|&&flow| try_take(&mut free, &needs(run, flow)));
    fitting.map(|&flow| Member { flow, is_divisible: false }).collect()
}

/// The capacity and memory that a flow takes to reach its target in one step.
fn needs(run: &Run, flow: usize) -> Amounts {
    let state = &run.states[flow];
    let capacity = state.remaining().into_iter().filter(|&(_, shift)| shift > 0);
    capacity.chain(run.residual.rules(state.lacking(&state.target))).collect()
}

/// For each resource that `blocked` lacks, limits the flow with the least traffic that can give some.
fn evictions(run: &Run, blocked: usize, open: &[usize]) -> Step {
    let Run { states, residual, .. } = run;
    let mut open = open.to_vec();
    open.sort_by_key(|&flow| (!states[flow].has_excess(), states[flow].rates.iter().sum::<u64>()));
    let gives = |state: &FlowState, resource: Resource| match residual.endpoints(resource) {
        (switch, None) => state.rules.keys().any(|&(at, label)| {
            at == switch && (state.mode == Mode::Wcmp || !state.is_target_label(label))
        }),
        _ => state.remaining().iter().any(|&(link, shift)| link == resource && shift < 0),
    };
    let needs = needs(run, blocked).into_iter();
    let lacking = needs.filter(|&(resource, amount)| amount > residual.free[resource]);
    let giver = |(resource, _)| open.iter().copied().find(|&flow| gives(&states[flow], resource));
    let mut victims: Vec<usize> = lacking.filter_map(giver).collect();
    victims.sort_unstable();
    victims.dedup();
    let mut free = residual.free.clone();
    let cut = |flow: usize| {
        Some((flow, states[flow].cut(|rules| try_take(&mut free, &residual.rules(rules)))?))
    };
    victims.into_iter().filter_map(cut).collect()
}

/// With no congestion-free plan: limits the smallest flows that are in the way, then moves all.
fn limited_steps(run: &Run, members: &[Member]) -> Vec<Step> {
    let mut free = run.residual.free.clone();
    let shift = |member: &Member| run.states[member.flow].remaining();
    members.iter().flat_map(shift).for_each(|(link, shift)| free[link] -= shift.max(0));
    let mut by_size = members.to_vec();
    by_size.sort_by_key(|member| run.states[member.flow].rates.iter().sum::<u64>());
    let mut cuts = Step::new();
    for member in by_size {
        let shift = shift(&member);
        if shift.iter().any(|&(link, shift)| shift < 0 && free[link] < 0) {
            shift.iter().for_each(|&(link, shift)| free[link] -= shift.min(0));
            let cut = run.states[member.flow].cut(|rules| member.is_divisible || rules.is_empty());
            cuts.extend(cut.map(|rates| (member.flow, rates)));
        }
    }
    let rest = members.iter().map(|member| (member.flow, run.states[member.flow].target.clone()));
    let rest = rest.filter(|last| !cuts.contains(last)).collect();
    vec![cuts, rest]
}
