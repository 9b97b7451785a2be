//! SWAN's linear program: the fewest steps such that no link overloads, in whatever order the flows
//! of a step move. Among those, it has the least oversubscription (section 9.3).
//!
//! A variable is how much of its move a flow has made after a step. During a step, a link must have
//! room for what arrives by the end of it, beside what had not left at its start.

use std::collections::BTreeMap;

use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};

use crate::dionysus::flow_state::FlowState;
use crate::dionysus::residual::Resource;
use crate::dionysus::run::Run;

/// New rates for some flows.
pub(super) type Step = Vec<(usize, Vec<u64>)>;

/// A flow that reaches its target in this phase.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    pub flow: usize,
    /// Whether the flow may take several steps, and has the rule memory for them.
    pub is_divisible: bool,
}

/// The most steps that are tried. Nine are enough if a tenth of each link is spare.
const MAX_STEPS: usize = 10;
/// The most integer variables, which flows that cannot be divided need. Further ones move first.
const MAX_INTEGERS: usize = 24;

/// When a flow moves. Presolve fixes that unless it both needs and frees a contested link.
#[derive(Clone, Copy, PartialEq)]
enum MoveOrder {
    First,
    Last,
    Open,
}

#[derive(Clone, Copy)]
enum Progress {
    Fixed(f64),
    Unknown(Variable),
}

struct Program<'a> {
    run: &'a Run,
    members: &'a [Member],
    turns: Vec<MoveOrder>,
    /// The links that are bottlenecks or overloaded, with each member's shift on them.
    contested: BTreeMap<Resource, Vec<(usize, f64)>>,
}

pub(super) fn fewest(run: &Run, members: &[Member]) -> Option<Vec<Step>> {
    let program = Program::new(run, members);
    (1..=MAX_STEPS).find_map(|count| {
        // The solver's answer is rounded to whole bits. If it then overloads, it needs a margin.
        let exact = |progress: Vec<Vec<f64>>| program.steps(&progress);
        exact(program.solve(count, 0.0)?).or_else(|| exact(program.solve(count, 1e-5)?))
    })
}

impl<'a> Program<'a> {
    fn new(run: &'a Run, members: &'a [Member]) -> Self {
        let shifts: Vec<_> = members.iter().map(|at| run.states[at.flow].remaining()).collect();
        let mut spare = run.residual.free.clone();
        shifts.iter().flatten().for_each(|&(link, shift)| spare[link] -= shift.max(0));
        let mut contested: BTreeMap<Resource, Vec<(usize, f64)>> = BTreeMap::new();
        let mut turns = Vec::new();
        for (member, shift) in shifts.iter().enumerate() {
            let (mut needs, mut frees) = (false, false);
            for &(link, shift) in shift {
                if shift != 0 && (spare[link] < 0 || run.residual.overload(link) > 0) {
                    contested.entry(link).or_default().push((member, shift as f64));
                    (needs, frees) = (needs || shift > 0, frees || shift < 0);
                }
            }
            turns.push(match (needs, frees) {
                (false, _) => MoveOrder::First,
                (true, false) => MoveOrder::Last,
                (true, true) => MoveOrder::Open,
            });
        }
        Self { run, members, turns, contested }
    }

    /// Each member's progress before the first of `count` steps and after each, from 0 to 1.
    fn solve(&self, count: usize, margin: f64) -> Option<Vec<Vec<f64>>> {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let progress = self.variables(&mut problem, count);
        let residual = &self.run.residual;
        let worst = self.contested.keys().map(|&link| residual.overload(link)).max().unwrap_or(0);
        for (&link, shifts) in &self.contested {
            let scale = shifts.iter().map(|(_, shift)| shift.abs()).fold(1.0, f64::max);
            let free = residual.free[link] as f64 / scale;
            let finally_free = free - shifts.iter().map(|(_, shift)| shift / scale).sum::<f64>();
            // The load added if arrivals are as after one step, and departures as after another.
            let load = |arrived: usize, left: usize| {
                let (mut terms, mut fixed) = (Vec::new(), 0.0);
                for &(member, shift) in shifts {
                    match progress[member][if shift > 0.0 { arrived } else { left }] {
                        Progress::Fixed(part) => fixed += part * shift / scale,
                        Progress::Unknown(part) => terms.push((part, shift / scale)),
                    }
                }
                (terms, fixed)
            };
            for step in 1..=count {
                let (terms, fixed) = load(step, step - 1);
                let ends = [(step == 1, free), (step == count, finally_free)];
                let margin =
                    ends.iter().filter(|end| end.0).fold(margin, |most, end| most.min(end.1));
                if !terms.is_empty() {
                    problem.add_constraint(terms, ComparisonOp::Le, free - fixed - margin.max(0.0));
                } else if fixed > free + 1e-9 {
                    return None;
                }
            }
            let overload = residual.overload(link) as f64 / scale;
            for step in (1..count).filter(|_| overload > 0.0) {
                let (mut terms, fixed) = load(step, step);
                terms.push((problem.add_var(scale / worst as f64, (0.0, f64::INFINITY)), -1.0));
                problem.add_constraint(terms, ComparisonOp::Le, -overload - fixed);
            }
        }
        let is_open = |part: &Progress| matches!(part, Progress::Unknown(_));
        let solution = match progress.iter().flatten().any(is_open) {
            true => Some(problem.solve().ok()?.into_solution().ok()?),
            false => None,
        };
        let value = |part: &Progress| match *part {
            Progress::Fixed(part) => part,
            Progress::Unknown(part) => solution.as_ref().map_or(0.0, |solution| solution[part]),
        };
        Some(progress.iter().map(|parts| parts.iter().map(value).collect()).collect())
    }

    fn variables(&self, problem: &mut Problem, count: usize) -> Vec<Vec<Progress>> {
        let mut integers = 0;
        let of_member = |(member, &(mut turn)): (&Member, &MoveOrder)| {
            if turn == MoveOrder::Open && !member.is_divisible {
                integers += count - 1;
                turn = if integers > MAX_INTEGERS { MoveOrder::First } else { turn };
            }
            let mut parts = vec![Progress::Fixed(0.0)];
            for step in 1..count {
                let part = match turn {
                    MoveOrder::First => Progress::Fixed(1.0),
                    MoveOrder::Last => Progress::Fixed(0.0),
                    MoveOrder::Open if member.is_divisible => {
                        Progress::Unknown(problem.add_var(0.0, (0.0, 1.0)))
                    }
                    MoveOrder::Open => Progress::Unknown(problem.add_binary_var(0.0)),
                };
                if let (Progress::Unknown(before), Progress::Unknown(after)) =
                    (parts[step - 1], part)
                {
                    problem.add_constraint([(before, 1.0), (after, -1.0)], ComparisonOp::Le, 0.0);
                }
                parts.push(part);
            }
            parts.push(Progress::Fixed(1.0));
            parts
        };
        self.members.iter().zip(&self.turns).map(of_member).collect()
    }

    /// The steps in whole bits, unless they overload a link.
    fn steps(&self, progress: &[Vec<f64>]) -> Option<Vec<Step>> {
        let states = || self.members.iter().map(|member| &self.run.states[member.flow]);
        let mut rates: Vec<Vec<u64>> = states().map(|state| state.rates.clone()).collect();
        let mut reached = vec![0.0; rates.len()];
        let mut free = self.run.residual.free.clone();
        let mut steps = Vec::new();
        let after_step = |step: usize| progress.iter().map(|parts| parts[step]).collect::<Vec<_>>();
        for parts in (1..progress.first()?.len()).map(after_step) {
            let (mut step, mut vacated) = (Step::new(), Vec::new());
            for (index, (member, state)) in self.members.iter().zip(states()).enumerate() {
                let part = parts[index];
                let part =
                    if part > 1.0 - 1e-7 || !member.is_divisible { part.round() } else { part };
                if part < reached[index] + 1e-7 {
                    continue;
                }
                let next = if part < 1.0 { between(state, part) } else { state.target.clone() };
                reached[index] = if next == state.target { 1.0 } else { part };
                // Rounding must not bring back a subflow whose tunnel is marked for removal.
                let revives = |sub: usize| rates[index][sub] == 0 && state.target[sub] == 0;
                if (0..next.len()).any(|sub| next[sub] > 0 && revives(sub)) {
                    return None;
                }
                for (link, shift) in state.shift(&rates[index], &next) {
                    free[link] -= shift.max(0);
                    vacated.push((link, -shift.min(0)));
                }
                rates[index].clone_from(&next);
                step.push((member.flow, next));
            }
            if vacated.iter().any(|&(link, _)| free[link] < 0) {
                return None;
            }
            vacated.into_iter().for_each(|(link, rate)| free[link] += rate);
            steps.push(step);
        }
        Some(steps)
    }
}

/// The rates after this part of the move. Rounding running sums keeps a steady total exact.
fn between(state: &FlowState, part: f64) -> Vec<u64> {
    let (mut whole, mut made) = ([0; 2], [0; 2]);
    let rate = |(&now, &target): (&u64, &u64)| {
        let (side, gap) = (usize::from(target > now), now.abs_diff(target));
        whole[side] += gap;
        let due = (whole[side] as f64 * part).round() as u64;
        let change = due.saturating_sub(made[side]).min(gap);
        made[side] += change;
        if target > now { now + change } else { now - change }
    };
    state.rates.iter().zip(&state.target).map(rate).collect()
}
