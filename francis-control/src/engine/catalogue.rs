//! Algorithms by name, as `francis algo` and `francis sim` run them.

use std::fmt;
use std::sync::Arc;

use francis_common::SwitchId;
use serde::{Deserialize, Serialize};

use super::{
    Aggregation, Algorithm, Application, Engine, Instances, Job, Place, Ports, Run, Schedule,
    Synchronizer, Tree,
};
use crate::config::input::did_you_mean;

/// The job numbers that one execution may use.
pub const JOBS: u16 = 16;

/// One switch's part of a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// Whether the switch is in a set.
    Member(bool),
    /// The switch's links that are in a subgraph.
    Links(Ports),
    /// A switch that this switch has chosen.
    Switch(SwitchId),
    Number(u64),
    /// The switch's position in a rooted tree.
    Tree {
        root: SwitchId,
        depth: u32,
        tree: Tree,
    },
}

/// What an algorithm knows before its first round.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    pub place: Place,
    /// The flooding tree.
    pub tree: Tree,
    /// How many switches this one can reach, including itself.
    pub switches: u32,
    pub options: Options,
    /// The schedule of its first job. It may also use the next [`JOBS`] − 2 job numbers.
    pub schedule: Schedule,
}

/// The options that the user chose for an algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub synchronizer: Synchronizer,
    /// A spanner's paths are at most this many times the shortest.
    pub stretch: u16,
    /// How many roots are tried for a shallow tree.
    pub roots: u16,
}

impl Default for Options {
    fn default() -> Self {
        Self { synchronizer: Synchronizer::Alpha, stretch: 3, roots: 4 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outcome {
    /// `None` if the algorithm did not end within the limit on rounds.
    pub answer: Option<Answer>,
    pub rounds: u32,
}

/// An algorithm under way, which may be several runs in a row.
pub trait Task {
    /// Returns the outcome, once.
    fn drive(&mut self, engine: &mut Engine) -> Option<Outcome>;
}

impl<A: Algorithm<Output: Into<Answer>>> Task for Run<A> {
    fn drive(&mut self, engine: &mut Engine) -> Option<Outcome> {
        let answer = Run::drive(self, engine)?.pop().map(|(_, output)| output.into());
        Some(Outcome { answer: answer.filter(|_| !self.gave_up()), rounds: self.rounds() })
    }
}

type Start = Arc<dyn Fn(&mut Engine, Setup) -> Box<dyn Task> + Send + Sync>;

#[derive(Clone)]
pub struct Entry {
    pub name: &'static str,
    start: Start,
}

#[derive(Clone, Default)]
pub struct Catalogue(Vec<Entry>);

impl Catalogue {
    /// Adds an algorithm, or replaces the one of that name. `create` runs at each switch.
    #[must_use]
    pub fn with<A>(self, name: &'static str, create: fn(&Setup) -> A) -> Self
    where
        A: Algorithm<Output: Into<Answer>> + 'static,
    {
        self.with_task(name, move |engine, setup| {
            let (schedule, one) = (setup.schedule, Instances::Everywhere(1));
            Box::new(Run::new(engine, schedule, one, move |_| create(&setup)))
        })
    }

    #[must_use]
    pub fn with_task(
        mut self,
        name: &'static str,
        start: impl Fn(&mut Engine, Setup) -> Box<dyn Task> + Send + Sync + 'static,
    ) -> Self {
        self.0.retain(|entry| !entry.name.eq_ignore_ascii_case(name));
        self.0.push(Entry { name, start: Arc::new(start) });
        self
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + Clone {
        self.0.iter().map(|entry| entry.name)
    }

    /// Finds an algorithm by its name, in any letter case.
    pub fn find(&self, name: &str) -> Result<&Entry, String> {
        self.0.iter().find(|entry| entry.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let all = self.names().collect::<Vec<_>>().join(", ");
            format!("no algorithm {name:?}{}; there are {all}", did_you_mean(name, self.names()))
        })
    }
}

impl fmt::Debug for Catalogue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}

/// Counts the switches on the flooding tree, and then runs an entry. As an application, it does so
/// in every reaction.
pub struct Execution {
    entry: Entry,
    options: Options,
    schedule: Schedule,
    stage: Stage,
}

enum Stage {
    Flooding,
    Counting(Aggregation<u32>),
    Running(Box<dyn Task>),
    Finished(Outcome),
}

impl Execution {
    /// It uses [`JOBS`] job numbers, from `job`'s on.
    pub fn new(entry: &Entry, options: Options, job: Job, memory: usize) -> Self {
        let schedule =
            Schedule { synchronizer: options.synchronizer, memory, ..Schedule::new(job) };
        Self { entry: entry.clone(), options, schedule, stage: Stage::Flooding }
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        if let Stage::Finished(outcome) = &self.stage { Some(outcome) } else { None }
    }

    fn next_stage(&mut self, engine: &mut Engine) -> Option<Stage> {
        let job = self.schedule.job;
        Some(match &mut self.stage {
            Stage::Flooding => Stage::Counting(Aggregation::new(job, engine.tree()?, 1)),
            Stage::Counting(count) => {
                let switches =
                    count.drive(engine, |sum, _, more| *sum = sum.saturating_add(more))?;
                let setup = Setup {
                    place: engine.place().clone(),
                    tree: engine.tree()?.clone(),
                    switches,
                    options: self.options,
                    schedule: Schedule { job: Job { id: job.id + 1, ..job }, ..self.schedule },
                };
                Stage::Running((self.entry.start)(engine, setup))
            }
            Stage::Running(task) => Stage::Finished(task.drive(engine)?),
            Stage::Finished(_) => return None,
        })
    }
}

impl Application for Execution {
    fn begin(&mut self, _: &mut Engine) {
        self.stage = Stage::Flooding;
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        while let Some(stage) = self.next_stage(engine) {
            self.stage = stage;
        }
        self.outcome().is_some()
    }
}
