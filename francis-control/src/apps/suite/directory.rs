//! Which switch each subnet hangs on. Every reaction gathers that up the flooding tree and hands it
//! back down, so the directory holds exactly the switches that can be reached.

use std::collections::{BTreeMap, VecDeque};

use francis_common::SwitchId;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::engine::{Aggregation, Application, Engine, Job};

/// The most prefixes that one switch announces.
pub const MAX_PREFIXES: usize = 256;

const JOB: Job = Job { id: 1, priority: 0 };

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Record {
    id: SwitchId,
    name: String,
    links: u16,
    prefixes: Vec<IpNet>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DirectoryEvent {
    /// The switch of lowest id that announces `prefix`. `None`: remove the prefix.
    Prefix { prefix: IpNet, owner: Option<SwitchId> },
    /// A mistake in the configuration, for the operator.
    Conflict(String),
}

/// How much of the fabric a switch sees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FabricSize {
    /// The number of reachable switches, including this one.
    pub switches: usize,
    pub links: usize,
}

#[derive(Debug)]
pub struct Directory {
    name: String,
    prefixes: Vec<IpNet>,
    gathering: Option<Aggregation<Vec<Record>>>,
    is_finished: bool,
    owners: BTreeMap<IpNet, SwitchId>,
    view: FabricSize,
    events: VecDeque<DirectoryEvent>,
}

impl Directory {
    pub fn new(name: &str, prefixes: Vec<IpNet>) -> Self {
        let (gathering, is_finished, owners, view, events) = Default::default();
        Self { name: name.to_owned(), prefixes, gathering, is_finished, owners, view, events }
    }

    pub fn view(&self) -> FabricSize {
        self.view
    }

    pub fn poll_event(&mut self) -> Option<DirectoryEvent> {
        self.events.pop_front()
    }

    fn adopt(&mut self, mut records: Vec<Record>) {
        records.sort_unstable();
        let ends: usize = records.iter().map(|record| usize::from(record.links)).sum();
        self.view = FabricSize { switches: records.len(), links: ends / 2 };
        for [a, b] in records.array_windows().filter(|[a, b]| a.id == b.id) {
            let (id, other) = (a.id, if a.name == self.name { &b.name } else { &a.name });
            let what = format!("switch {other:?} also has id {id}; give each switch its own id");
            self.events.push_back(DirectoryEvent::Conflict(what));
        }
        let mut owners = BTreeMap::new();
        for record in &records {
            for prefix in record.prefixes.iter().take(MAX_PREFIXES).map(IpNet::trunc) {
                let Record { id, name, .. } = *owners.entry(prefix).or_insert(record);
                if *id != record.id {
                    self.events.push_back(DirectoryEvent::Conflict(format!(
                        "{prefix} is announced by both {name:?} (id {id}) and {:?} (id {}); \
                         the lowest id gets the traffic until one gives it up",
                        record.name, record.id
                    )));
                }
            }
        }
        let owners = owners.into_iter().map(|(prefix, record)| (prefix, record.id)).collect();
        let old = std::mem::replace(&mut self.owners, owners);
        let gone = old.keys().filter(|prefix| !self.owners.contains_key(prefix));
        self.events.extend(gone.map(|&prefix| DirectoryEvent::Prefix { prefix, owner: None }));
        let new = self.owners.iter().filter(|&(prefix, owner)| old.get(prefix) != Some(owner));
        self.events.extend(
            new.map(|(&prefix, &owner)| DirectoryEvent::Prefix { prefix, owner: Some(owner) }),
        );
    }
}

impl Application for Directory {
    fn begin(&mut self, _: &mut Engine) {
        (self.gathering, self.is_finished) = (None, false);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if let (None, Some(tree)) = (&self.gathering, engine.tree()) {
            let (id, links) = (engine.place().id, engine.place().neighbours.len() as u16);
            let own =
                Record { id, name: self.name.clone(), links, prefixes: self.prefixes.clone() };
            self.gathering = Some(Aggregation::new(JOB, tree, vec![own]));
        }
        let gathering = self.gathering.as_mut();
        if let Some(all) =
            gathering.and_then(|up| up.drive(engine, |all, _, more| all.extend(more)))
        {
            self.adopt(all);
            self.is_finished = true;
        }
        self.is_finished
    }
}
