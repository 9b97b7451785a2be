//! Multicast's state in one switch, and the phases of its reaction.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;

use francis_common::multicast::MAX_GROUPS;
use francis_common::{Port, SwitchId};
use serde::{Deserialize, Serialize};

use super::fast_recovery::Repair;
use super::optimisation::Optimise;
use super::{Delivery, Settings, Stage, StaleSet};
use crate::engine::{Aggregation, Application, Engine, Job, Ports, Reaction, Tree};

const SURVEY: Job = Job { id: 32, priority: 3 };
const LIST: Job = Job { id: 33, priority: 3 };

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// This switch's ports on a flooding tree. Keep them for the frames that name this reaction.
    FloodingTree {
        reaction: Reaction,
        ports: Ports,
    },
    /// Every switch now has this reaction's flooding tree, so frames may be flooded on it.
    FloodOn(Reaction),
    Channel {
        group: IpAddr,
        delivery: Delivery,
    },
}

struct Channel {
    delivery: Delivery,
    is_stale: bool,
    /// Whether the tree may miss members, so that any new tree is better.
    needs_repair: bool,
}

/// What has changed in a subtree.
#[derive(Serialize, Deserialize)]
struct Survey {
    switches: u32,
    lost: Vec<(SwitchId, Port)>,
    has_new_link: bool,
    changed: BTreeSet<IpAddr>,
}

#[derive(Default)]
enum Phase {
    #[default]
    Flooding,
    Surveying(Aggregation<Survey>),
    Listing(u32, Aggregation<Vec<(SwitchId, IpAddr)>>),
    Repairing(StaleSet, Box<Repair>),
    Optimising(StaleSet, Box<Optimise>),
    Finished,
}

#[derive(Default)]
pub struct Multicast {
    settings: Settings,
    pub(crate) members: BTreeSet<IpAddr>,
    channels: BTreeMap<IpAddr, Channel>,
    /// How many changes this switch has had: now, and at the start of the reaction.
    version: (u64, u64),
    /// Each group whose members have changed here, and the version at which it last did.
    changed: BTreeMap<IpAddr, u64>,
    /// The ports that were up in any reaction, and those that were up in the last.
    ports: (Ports, Ports),
    has_new_link: bool,
    phase: Phase,
    /// Of the last optimisation: the batches, and this switch's links in the spanner.
    pub(crate) effort: (u32, usize),
    outputs: VecDeque<Output>,
}

impl Multicast {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    /// Records whether any of this switch's hosts is in the group.
    pub fn set_member(&mut self, group: IpAddr, has_members: bool) {
        if if has_members { self.members.insert(group) } else { self.members.remove(&group) } {
            self.version.0 += 1;
            self.changed.insert(group, self.version.0);
        }
    }

    /// Records whether this switch sends to the group. Returns false if it has too many channels.
    pub fn set_source(&mut self, group: IpAddr, sends: bool) -> bool {
        if !sends {
            self.channels.remove(&group);
        } else if !self.is_source(group) && self.channels.len() < MAX_GROUPS as usize {
            self.version.0 += 1;
            self.channels.insert(
                group,
                Channel { delivery: Delivery::FLOODED, is_stale: true, needs_repair: true },
            );
        }
        self.is_source(group) == sends
    }

    pub fn is_source(&self, group: IpAddr) -> bool {
        self.channels.contains_key(&group)
    }

    /// Whether there is a change that no reaction has begun with.
    pub fn needs_reaction(&self) -> bool {
        self.version.0 != self.version.1
    }

    /// Whether the sources have yet to learn what has changed, and so cannot repair any tree.
    pub fn is_surveying(&self) -> bool {
        matches!(self.phase, Phase::Flooding | Phase::Surveying(_))
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn channels(&self) -> impl Iterator<Item = (IpAddr, &Delivery)> {
        self.channels.iter().map(|(&group, channel)| (group, &channel.delivery))
    }

    fn survey(&mut self, engine: &Engine, tree: &Tree) -> Phase {
        let ports = tree.ports();
        self.outputs.push_back(Output::FloodingTree { reaction: engine.reaction(), ports });
        let lost = self
            .ports
            .0
            .without(&self.ports.1)
            .iter()
            .map(|port| (engine.place().id, port))
            .collect();
        let own = Survey {
            switches: 1,
            lost,
            has_new_link: self.has_new_link,
            changed: self.changed.keys().copied().collect(),
        };
        Phase::Surveying(Aggregation::new(SURVEY, tree, own))
    }

    fn list(&mut self, engine: &mut Engine, tree: &Tree, survey: &Survey) -> Phase {
        self.outputs.push_back(Output::FloodOn(engine.reaction()));
        for (&group, channel) in &mut self.channels {
            let is_lost = |(id, ports): &(SwitchId, Ports)| {
                survey.lost.iter().any(|&(at, port)| at == *id && ports.contains(port))
            };
            let is_broken = channel.delivery.rules.iter().flatten().any(is_lost);
            channel.needs_repair |= is_broken || survey.changed.contains(&group);
            // A new link may lead to members that were out of reach, or that a restart has hidden.
            channel.is_stale |= channel.needs_repair || survey.has_new_link;
            if is_broken {
                channel.delivery = Delivery::FLOODED;
                self.outputs.push_back(Output::Channel { group, delivery: Delivery::FLOODED });
                engine.mark_recovered();
            }
        }
        let stale = self.channels.iter().filter(|(_, channel)| channel.is_stale);
        Phase::Listing(
            survey.switches,
            Aggregation::new(
                LIST,
                tree,
                stale.map(|(&group, _)| (engine.place().id, group)).collect(),
            ),
        )
    }

    /// Every source has taken in the survey before it added to this list.
    fn number(&mut self, id: SwitchId, switches: u32, list: &[(SwitchId, IpAddr)]) -> StaleSet {
        let begun_with = self.version.1;
        self.changed.retain(|_, version| *version > begun_with);
        self.has_new_link = false;
        let own = (0..)
            .zip(list)
            .filter(|(_, (source, _))| *source == id)
            .map(|(index, &(_, group))| (index, group));
        StaleSet {
            switches,
            is_member: list.iter().map(|(_, group)| self.members.contains(group)).collect(),
            own: own.collect(),
        }
    }

    fn next_phase(
        &mut self,
        engine: &mut Engine,
        built: &mut Vec<(IpAddr, Delivery)>,
    ) -> Option<Phase> {
        let mut build = |work: &StaleSet, stage, index, rules| {
            built.extend(work.own.get(&index).map(|&group| (group, Delivery { stage, rules })))
        };
        Some(match &mut self.phase {
            Phase::Flooding => self.survey(engine, engine.tree()?),
            Phase::Surveying(survey) => {
                let survey = survey.drive(engine, |all, _, more| {
                    all.switches = all.switches.saturating_add(more.switches);
                    all.lost.extend(more.lost);
                    all.has_new_link |= more.has_new_link;
                    all.changed.extend(more.changed);
                })?;
                self.list(engine, &engine.tree()?.clone(), &survey)
            }
            Phase::Listing(switches, list) => {
                let (switches, list) =
                    (*switches, list.drive(engine, |all, _, more| all.extend(more))?);
                let work = self.number(engine.place().id, switches, &list);
                let repair = Repair::new(engine.tree()?, &work, self.settings);
                if list.is_empty() {
                    Phase::Finished
                } else {
                    Phase::Repairing(work, Box::new(repair))
                }
            }
            Phase::Repairing(work, repair) => {
                repair.drive(engine, work, |index, rules| {
                    build(work, Stage::Repaired, index, rules)
                })?;
                Phase::Optimising(
                    work.clone(),
                    Box::new(Optimise::new(engine, work, self.settings)),
                )
            }
            Phase::Optimising(work, optimise) => {
                self.effort = optimise.drive(engine, work, |index, rules| {
                    build(work, Stage::Optimised, index, rules)
                })?;
                Phase::Finished
            }
            Phase::Finished => return None,
        })
    }
}

impl Application for Multicast {
    fn begin(&mut self, engine: &mut Engine) {
        let (ports, (ever, last)) = (&engine.place().ports, &mut self.ports);
        self.has_new_link |= !ports.without(last).is_empty();
        ever.extend(ports.iter());
        (*last, self.version.1, self.phase) = (ports.clone(), self.version.0, Phase::Flooding);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        let mut built = Vec::new();
        while let Some(phase) = self.next_phase(engine, &mut built) {
            self.phase = phase;
        }
        for (group, delivery) in built {
            let Some(channel) = self.channels.get_mut(&group) else { continue };
            if delivery.stage == Stage::Optimised {
                channel.is_stale = false;
            } else if channel.needs_repair {
                engine.mark_recovered();
            } else {
                continue;
            }
            (channel.delivery, channel.needs_repair) = (delivery.clone(), false);
            self.outputs.push_back(Output::Channel { group, delivery });
        }
        matches!(self.phase, Phase::Finished)
    }
}
