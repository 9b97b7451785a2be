//! Distributed optimisation (FRANCIS, section 5.2): a spanner, and then for each batch of channels,
//! shortest paths on it, set cover, and the rules' way to the sources.

use std::ops::Range;

use super::collect::Collect;
use super::{Rules, Settings, StaleSet};
use crate::algorithms::{Metric, SetCover, ShortestPathTree, Spanner};
use crate::engine::{Aggregation, Engine, Instances, Job, Ports, Run, Schedule};

const SPANNER: u16 = 36;
/// The first job number. Each batch takes four.
const FIRST_JOB: u16 = 64;
/// If the memory budget needs more batches than this, each run divides its own batch further.
const MAX_BATCHES: usize = 240;

/// A switch's depth in one channel's search, and its ports to the layer before.
type Layers = Vec<(u32, Ports)>;

enum Stage {
    Spanning(Run<Spanner>),
    Searching(Run<ShortestPathTree>),
    Measuring(Layers, Aggregation<u32>),
    Covering(Run<SetCover>),
    Collecting(Collect),
}

pub struct Optimise {
    settings: Settings,
    spanner: Ports,
    batch: Range<usize>,
    batches: u16,
    stage: Stage,
}

pub fn schedule(settings: Settings, id: u16) -> Schedule {
    let Settings { synchronizer, memory, .. } = settings;
    Schedule {
        job: Job { id, priority: 0 },
        synchronizer,
        memory,
        state_bytes: 128,
        message_bytes: 5,
    }
}

impl Optimise {
    pub fn new(engine: &mut Engine, work: &StaleSet, settings: Settings) -> Self {
        let (stretch, switches) = (settings.stretch, work.switches);
        let create = move |_| Spanner::new(stretch, switches, Metric::Hops);
        let run = Run::new(engine, schedule(settings, SPANNER), Instances::Everywhere(1), create);
        Self {
            settings,
            spanner: Ports::default(),
            batch: 0..0,
            batches: 0,
            stage: Stage::Spanning(run),
        }
    }

    /// Returns the batches and this switch's links in the spanner, when every source has its rules.
    pub fn drive(
        &mut self,
        engine: &mut Engine,
        work: &StaleSet,
        mut install: impl FnMut(u32, Option<Rules>),
    ) -> Option<(u32, usize)> {
        loop {
            let (first, is_member) = (self.batch.start as u32, &work.is_member[self.batch.clone()]);
            let [_, measuring, covering, collecting] = self.schedules();
            self.stage = match &mut self.stage {
                Stage::Spanning(run) => {
                    self.spanner =
                        run.drive(engine)?.pop().map(|(_, ports)| ports).unwrap_or_default();
                    self.search(engine, work)
                }
                Stage::Searching(run) => {
                    let layers =
                        run.drive(engine)?.into_iter().map(|(_, layer)| layer.unwrap_or_default());
                    let layers: Layers =
                        layers.map(|layer| (layer.depth, layer.previous)).collect();
                    let depths = layers
                        .iter()
                        .zip(is_member)
                        .filter(|(_, is)| **is)
                        .map(|(&(depth, _), _)| depth);
                    let deepest =
                        Aggregation::new(measuring.job, engine.tree()?, depths.max().unwrap_or(0));
                    Stage::Measuring(layers, deepest)
                }
                Stage::Measuring(layers, deepest) => {
                    let height = deepest.drive(engine, |all, _, more| *all = more.max(*all))?;
                    let receivers = (0..)
                        .zip(is_member)
                        .filter(|(_, is)| **is)
                        .map(|(index, _)| index)
                        .collect();
                    let (mut layers, is_member) = (std::mem::take(layers), is_member.to_vec());
                    let create = move |index: u32| {
                        let (depth, previous) =
                            layers.get_mut(index as usize).map(std::mem::take).unwrap_or_default();
                        SetCover::new(
                            depth,
                            height,
                            previous,
                            is_member.get(index as usize) == Some(&true),
                        )
                    };
                    Stage::Covering(
                        Run::new(engine, covering, Instances::Own(receivers), create)
                            .over(&self.spanner),
                    )
                }
                Stage::Covering(run) => {
                    let covers = run
                        .drive(engine)?
                        .into_iter()
                        .filter_map(|(index, tree)| Some((first + index, tree?)));
                    // A source with no members is on no cover, and gets a tree with no rules.
                    let sources = work
                        .own
                        .range(first..self.batch.end as u32)
                        .map(|(&index, _)| (index, Default::default()));
                    Stage::Collecting(Collect::new(
                        engine,
                        collecting.job,
                        self.settings,
                        sources.chain(covers).collect(),
                    ))
                }
                Stage::Collecting(collect) => {
                    collect.drive(engine, &mut install)?;
                    if self.batch.end == work.is_member.len() {
                        return Some((self.batches.into(), self.spanner.len()));
                    }
                    self.search(engine, work)
                }
            };
        }
    }

    fn schedules(&self) -> [Schedule; 4] {
        [0, 1, 2, 3].map(|nth| {
            schedule(self.settings, FIRST_JOB + 4 * self.batches.saturating_sub(1) + nth)
        })
    }

    /// Starts on the next batch.
    fn search(&mut self, engine: &mut Engine, work: &StaleSet) -> Stage {
        self.batches += 1;
        let (schedule, count) = (self.schedules()[0], work.is_member.len());
        let size = (schedule.batch_size(engine.settings().radix) as usize)
            .max(count.div_ceil(MAX_BATCHES));
        self.batch = self.batch.end..count.min(self.batch.end + size);
        let (first, ports, own) = (self.batch.start as u32, self.spanner.clone(), work.own.clone());
        let create = move |index: u32| {
            ShortestPathTree::new(own.contains_key(&(first + index)), ports.clone())
                .without_children()
        };
        Stage::Searching(
            Run::new(engine, schedule, Instances::Everywhere(self.batch.len() as u32), create)
                .over(&self.spanner),
        )
    }
}
