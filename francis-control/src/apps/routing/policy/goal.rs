//! Finds the goals of a policy: what is left of it once it is known which regular expressions
//! match. The thresholds cut the space of metrics into cells, and a goal has one branch in each.

use std::collections::{BTreeMap, BTreeSet};

use super::automaton::Automaton;
use super::error::Problem;
use super::metrics::{Metric, Metrics};
use super::rank::{self, Branch, Rank};
use super::syntax::Syntax;

#[derive(PartialEq, Eq)]
pub(super) struct Goal {
    /// The branch for each cell, or `None` where paths are forbidden.
    pub branches: Vec<Option<Branch>>,
}

pub(super) struct Goals {
    /// The worst metrics in each cell. A cell comes before all those that are worse than it.
    pub cells: Vec<Metrics>,
    /// The distinct goals. Each allows some path.
    pub all: Vec<Goal>,
    pub forbid_paths: bool,
    by_matches: BTreeMap<u8, usize>,
}

impl Goals {
    pub fn new(syntax: &Syntax, automaton: &Automaton) -> Result<Self, Problem> {
        let mut goals = Self {
            cells: cells(syntax),
            all: Vec::new(),
            forbid_paths: false,
            by_matches: BTreeMap::new(),
        };
        // A path has at least one switch, so the start counts only if something leads back to it.
        let reached = automaton.states.iter().flat_map(|state| &state.next);
        let outcomes: BTreeSet<u8> =
            reached.map(|&state| automaton.states[state].matched).collect();
        for matched in outcomes {
            let matches = |regex: usize| matched >> regex & 1 == 1;
            let branch = |&cell| rank::branch(&syntax.root, &|test| test.holds(&matches, cell));
            let goal = Goal { branches: goals.cells.iter().map(branch).collect::<Result<_, _>>()? };
            goals.forbid_paths |= goal.branches.iter().any(Option::is_none);
            if goal.branches.iter().any(Option::is_some) {
                let known = goals.all.iter().position(|known| *known == goal);
                goals.by_matches.insert(matched, known.unwrap_or(goals.all.len()));
                goals.all.extend(known.is_none().then_some(goal));
            }
        }
        if goals.all.is_empty() {
            return Err(Problem::whole(
                "it forbids every path (give some path a rank other than inf)",
            ));
        }
        Ok(goals)
    }

    /// The index of the goal of a path that matches just these regular expressions.
    pub fn of(&self, matched: u8) -> Option<usize> {
        self.by_matches.get(&matched).copied()
    }

    pub fn rank(&self, goal: &Goal, metrics: Metrics) -> Option<Rank> {
        let cell = self.cells.iter().position(|&cell| cell.worst(metrics) == cell)?;
        goal.branches[cell].as_ref().map(|branch| branch.rank(metrics))
    }
}

fn cells(syntax: &Syntax) -> Vec<Metrics> {
    Metric::ALL.into_iter().fold(vec![Metrics::default()], |cells, metric| {
        let own = syntax.thresholds.iter().filter(|(threshold, _)| threshold.metric == metric);
        let limits: BTreeSet<u64> =
            own.map(|(threshold, _)| threshold.limit).chain([u64::MAX]).collect();
        cells.iter().flat_map(|cell| limits.iter().map(|&limit| cell.with(metric, limit))).collect()
    })
}
