//! The SWAN baseline (section 9.1): phases that fit in rule memory, each of which adds tunnels,
//! takes congestion-free steps, and deletes tunnels. Every stage waits for all of the one before, so
//! the plan does not depend on how fast any switch is.

mod steps;

use std::cmp::Reverse;
use std::collections::VecDeque;

use self::steps::{Member, Step};
use super::Mode;
use super::ledger::{Amounts, Resource, try_take};
use super::mover::Mover;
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
        let mover = &run.movers[flow];
        Reverse(mover.target.iter().sum::<u64>() / (mover.lacking(&mover.target).len() as u64 + 1))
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
    let is_tunnel = run.movers[first].mode == Mode::Tunnel;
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
    let mut free = run.ledger.free.clone();
    let admit = |&flow: &usize| {
        let mover = &run.movers[flow];
        let mut take = |rules| try_take(&mut free, &run.ledger.rules(rules));
        let is_divisible = mover.is_divisible && take(most_rules(mover));
        (is_divisible || take(mover.lacking(&mover.target)))
            .then_some(Member { flow, is_divisible })
    };
    open.iter().filter_map(admit).collect()
}

/// The switch of each further rule that a flow may hold at once, if it moves in several steps.
fn most_rules(mover: &Mover) -> Vec<usize> {
    let union = mover.union();
    if mover.mode == Mode::Tunnel {
        return mover.lacking(&union);
    }
    let labels = [mover.label, mover.label.any_version()];
    let has_one = |switch| labels.iter().any(|&label| mover.rules.contains_key(&(switch, label)));
    let switches = mover.splits(&union).into_keys();
    switches.flat_map(|switch| vec![switch; 2 - usize::from(has_one(switch))]).collect()
}

/// Leaves out members until their targets fit beside the flows that stay where they are.
fn within_links(run: &Run, mut members: Vec<Member>) -> Vec<Member> {
    let mut free = run.ledger.free.clone();
    let shift = |member: &Member| run.movers[member.flow].remaining();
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
    let mut free = run.ledger.free.clone();
    let fitting = open.iter().filter(|&&flow| try_take(&mut free, &needs(run, flow)));
    fitting.map(|&flow| Member { flow, is_divisible: false }).collect()
}

/// The capacity and memory that a flow takes to reach its target in one step.
fn needs(run: &Run, flow: usize) -> Amounts {
    let mover = &run.movers[flow];
    let capacity = mover.remaining().into_iter().filter(|&(_, shift)| shift > 0);
    capacity.chain(run.ledger.rules(mover.lacking(&mover.target))).collect()
}

/// For each resource that `blocked` lacks, limits the flow with the least traffic that can give some.
fn evictions(run: &Run, blocked: usize, open: &[usize]) -> Step {
    let Run { movers, ledger, .. } = run;
    let mut open = open.to_vec();
    open.sort_by_key(|&flow| (!movers[flow].has_excess(), movers[flow].rates.iter().sum::<u64>()));
    let gives = |mover: &Mover, resource: Resource| match ledger.place(resource) {
        (switch, None) => mover.rules.keys().any(|&(at, label)| {
            at == switch && (mover.mode == Mode::Wcmp || !mover.is_target_label(label))
        }),
        _ => mover.remaining().iter().any(|&(link, shift)| link == resource && shift < 0),
    };
    let needs = needs(run, blocked).into_iter();
    let lacking = needs.filter(|&(resource, amount)| amount > ledger.free[resource]);
    let giver = |(resource, _)| open.iter().copied().find(|&flow| gives(&movers[flow], resource));
    let mut victims: Vec<usize> = lacking.filter_map(giver).collect();
    victims.sort_unstable();
    victims.dedup();
    let mut free = ledger.free.clone();
    let cut = |flow: usize| {
        Some((flow, movers[flow].cut(|rules| try_take(&mut free, &ledger.rules(rules)))?))
    };
    victims.into_iter().filter_map(cut).collect()
}

/// With no congestion-free plan: limits the smallest flows that are in the way, then moves all.
fn limited_steps(run: &Run, members: &[Member]) -> Vec<Step> {
    let mut free = run.ledger.free.clone();
    let shift = |member: &Member| run.movers[member.flow].remaining();
    members.iter().flat_map(shift).for_each(|(link, shift)| free[link] -= shift.max(0));
    let mut by_size = members.to_vec();
    by_size.sort_by_key(|member| run.movers[member.flow].rates.iter().sum::<u64>());
    let mut cuts = Step::new();
    for member in by_size {
        let shift = shift(&member);
        if shift.iter().any(|&(link, shift)| shift < 0 && free[link] < 0) {
            shift.iter().for_each(|&(link, shift)| free[link] -= shift.min(0));
            let cut = run.movers[member.flow].cut(|rules| member.is_divisible || rules.is_empty());
            cuts.extend(cut.map(|rates| (member.flow, rates)));
        }
    }
    let rest = members.iter().map(|member| (member.flow, run.movers[member.flow].target.clone()));
    let rest = rest.filter(|last| !cuts.contains(last)).collect();
    vec![cuts, rest]
}
