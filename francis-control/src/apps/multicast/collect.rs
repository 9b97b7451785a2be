//! Gathers each tree's rules at its source (FRANCIS, appendix F.2).

use std::collections::BTreeMap;

use francis_common::Port;

use super::{Rules, Settings, rule_count};
use crate::engine::{
    Algorithm, Engine, Instances, Job, Round, Run, Schedule, Status, Synchronizer, Tree,
};

struct Branch {
    tree: Tree,
    awaited: usize,
    /// The rules of the subtree, or `None` once there are too many.
    rules: Option<Rules>,
    most_rules: usize,
    /// Set at the source when all rules have arrived, until they are taken.
    is_complete: bool,
}

impl Algorithm for Branch {
    type Message = Option<Rules>;
    type Output = ();

    fn stream(&mut self, _: Port, below: Option<Rules>) -> Option<Self::Message> {
        self.awaited = self.awaited.saturating_sub(1);
        self.rules = self.rules.take().zip(below).map(|(mut rules, below)| {
            rules.extend(below);
            rules
        });
        None
    }

    fn round(&mut self, round: &mut Round<'_, Self::Message>) -> Status {
        if self.awaited > 0 {
            return Status::Idle;
        }
        let own = (!self.tree.children.is_empty())
            .then(|| (round.id(), std::mem::take(&mut self.tree.children)));
        self.rules.iter_mut().for_each(|rules| _ = rules.splice(..0, own.clone()));
        self.rules.take_if(|rules| rule_count(rules) > self.most_rules);
        match self.tree.parent {
            Some(parent) => round.send(parent, &self.rules.take()),
            None => self.is_complete = true,
        }
        Status::Done
    }

    fn output(self) {}
}

pub struct Collect(Run<Branch>);

impl Collect {
    /// `trees` has this switch's part of each channel that it is on.
    pub fn new(
        engine: &mut Engine,
        job: Job,
        settings: Settings,
        mut trees: BTreeMap<u32, Tree>,
    ) -> Self {
        // Each link of a tree carries one message, once, so the rules count as state.
        let schedule = Schedule {
            job,
            synchronizer: Synchronizer::None,
            memory: settings.memory,
            state_bytes: 512,
            message_bytes: 0,
        };
        let own = Instances::Own(trees.keys().copied().collect());
        Self(Run::new(engine, schedule, own, move |index| {
            let tree = trees.remove(&index).unwrap_or_default();
            Branch {
                awaited: tree.children.len(),
                tree,
                rules: Some(Vec::new()),
                most_rules: settings.most_rules,
                is_complete: false,
            }
        }))
    }

    /// Gives `install` each tree whose root is here, as soon as it is whole. `Some` when all are.
    pub fn drive(
        &mut self,
        engine: &mut Engine,
        mut install: impl FnMut(u32, Option<Rules>),
    ) -> Option<()> {
        let observe = |index, branch: &mut Branch| {
            if std::mem::take(&mut branch.is_complete) {
                install(index, branch.rules.take());
            }
        };
        self.0.drive_observed(engine, observe).map(drop)
    }
}
