//! The clock's reaction (FRANCIS, Algorithm 4): the flooding tree at once, and then a shallow one.

use francis_common::SwitchId;

use crate::algorithms::{Shallow, ShallowTree};
use crate::engine::catalogue::Options;
use crate::engine::{Application, Engine, Job, Schedule, Tree};

/// The first of the clock's 16 jobs. Its priority is high, as delay widens the clocks' bounds.
pub const JOB: Job = Job { id: 16, priority: 3 };

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    pub root: SwitchId,
    pub tree: Tree,
}

pub struct ClockTree {
    pub(crate) options: Options,
    memory: usize,
    salt: u64,
    search: Option<ShallowTree>,
    shallow: Option<Shallow>,
    change: Option<Orientation>,
}

impl ClockTree {
    /// The roots that are tried depend on `salt`.
    pub fn new(options: Options, memory: usize, salt: u64) -> Self {
        Self { options, memory, salt, search: None, shallow: None, change: None }
    }

    /// The tree to use from now on, if there is a new one.
    pub fn poll_change(&mut self) -> Option<Orientation> {
        self.change.take()
    }

    /// This reaction's result, and the rounds of its search.
    pub fn shallow(&self) -> Option<(&Shallow, u32)> {
        Some((self.shallow.as_ref()?, self.search.as_ref()?.rounds()))
    }
}

impl Application for ClockTree {
    fn begin(&mut self, _: &mut Engine) {
        (self.search, self.shallow) = (None, None);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if self.search.is_none()
            && let Some(tree) = engine.tree().cloned()
        {
            let schedule = Schedule {
                synchronizer: self.options.synchronizer,
                memory: self.memory,
                ..Schedule::new(JOB)
            };
            self.search =
                Some(ShallowTree::new(engine, schedule, &tree, self.options.roots, self.salt));
            self.change = Some(Orientation { root: engine.reaction().origin, tree });
            engine.mark_recovered();
        }
        if let (Some(search), None) = (&mut self.search, &self.shallow) {
            self.shallow = search.drive(engine);
            if let Some(Shallow { root, tree, .. }) =
                self.shallow.as_ref().filter(|_| !search.gave_up())
            {
                self.change = Some(Orientation { root: *root, tree: tree.clone() });
            }
        }
        self.shallow.is_some()
    }
}
