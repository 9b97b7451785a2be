//! Pushback (F10, section 5.2) as an application of the FRANCIS engine (FRANCIS, appendix H.4).
//!
//! A switch tells each neighbour the whole set of blocks that holds for it, whenever that changes. So
//! a repair withdraws blocks by the same means that placed them. Changes go at once, as notices, which
//! may be lost. Each reaction therefore sends every set again, reliably: up the tree, and then down.

use std::collections::BTreeMap;

use francis_common::balance::PortSet;
use francis_common::{Port, SwitchId};

use super::Neighbours;
use super::blocks::{Block, Blocks, TypeStack, inherited};
use crate::engine::{Application, Bytes, Engine, Job, NOTICE_BYTES, Pdu, Ports, put, take};
use crate::topology::{Position, Subtree};

const JOB: Job = Job { id: 3, priority: 2 };

/// The sender's sequence number, its blocks, and whether it is drained.
type Message = (u64, Blocks, bool);

/// A link that is up.
#[derive(Debug, Default)]
struct Link {
    /// The neighbour's latest message. The link is not used until one has arrived.
    received: Option<Message>,
    told: Blocks,
    is_greeted: bool,
    /// Whether this reaction has had its message from the neighbour, and has sent its own.
    has_come: bool,
    has_gone: bool,
}

#[derive(Debug)]
pub struct Pushback {
    neighbours: Neighbours,
    /// Whether failures cause blocks. If not, only drains do, and local rerouting works alone.
    is_on: bool,
    is_drained: bool,
    links: BTreeMap<Port, Link>,
    /// For each congested downlink, how many 256ths of its traffic it should keep.
    congested: BTreeMap<Port, u8>,
    version: u64,
    messages: u64,
    must_advertise: bool,
    has_changed: bool,
}

impl Pushback {
    pub fn new(neighbours: Neighbours, is_on: bool) -> Self {
        let (links, congested, version, messages) = Default::default();
        let (is_drained, must_advertise, has_changed) = Default::default();
        Self {
            neighbours,
            is_on,
            is_drained,
            links,
            congested,
            version,
            messages,
            must_advertise,
            has_changed,
        }
    }

    pub fn neighbours(&self) -> &Neighbours {
        &self.neighbours
    }

    /// How many changes this switch has sent to its neighbours.
    pub fn messages(&self) -> u64 {
        self.messages
    }

    /// Whether a block keeps some traffic off a link up, and this switch need not pass it on.
    pub fn holds_state(&self) -> bool {
        let parents = self.parents();
        let avoids = parents.iter().any(|blocks| !blocks.is_empty());
        let Neighbours { shape, own, .. } = self.neighbours;
        avoids && inherited(shape, own.subtree, &parents).is_empty()
    }

    /// Whether any route or share may have changed since the last call.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// The ports of the shortest paths to an edge switch that are not known to fail.
    pub fn route(&self, edge: SwitchId) -> PortSet {
        self.shares(edge).map(|(port, _)| port).collect()
    }

    /// The ports of [`Self::route`], each with the share of traffic that congestion allows.
    pub fn shares(&self, SwitchId(number): SwitchId) -> impl Iterator<Item = (Port, f64)> {
        let (shape, edge) = (self.neighbours.shape, Subtree { level: 0, number });
        // The way down is the only one. If it is blocked further on, a detour starts there.
        let is_below = shape.contains(self.neighbours.own.subtree, edge);
        self.neighbours.toward(edge).filter_map(move |port| {
            let (_, blocks, is_drained) = self.links.get(&port)?.received.as_ref()?;
            if *is_drained && self.neighbours.at(port)?.subtree != edge {
                return None;
            }
            let shares = blocks.iter().filter(|_| !is_below).map(|block| block.share(shape, edge));
            Some((port, shares.product())).filter(|&(_, share)| share > 0.0)
        })
    }

    /// The ports of the neighbours that are drained. No detour may pass through those.
    pub fn drained_ports(&self) -> PortSet {
        let is_drained = |link: &Link| matches!(link.received, Some((.., true)));
        self.links.iter().filter(|(_, link)| is_drained(link)).map(|(&port, _)| port).collect()
    }

    /// A drained switch asks its neighbours to send nothing through it.
    pub fn set_drained(&mut self, is_drained: bool) {
        self.is_drained = is_drained;
    }

    /// Asks that a downlink get only `keep` 256ths of its traffic.
    pub fn push_back_congestion(&mut self, port: Port, keep: u8) {
        self.congested.insert(port, keep.max(1));
        self.must_advertise = true;
    }

    /// Each switch forgets congestion by itself, so a lost withdrawal does no lasting harm.
    pub fn end_epoch(&mut self) {
        self.congested.clear();
        for (_, blocks, _) in self.links.values_mut().filter_map(|link| link.received.as_mut()) {
            blocks.retain(Block::is_failure);
        }
        (self.must_advertise, self.has_changed) = (true, true);
    }

    fn received(&self) -> impl Iterator<Item = (Port, Position, &Blocks)> {
        let known = |(&port, link): (&Port, _)| Some((port, self.neighbours.at(port)?, link));
        let links = self.links.iter().filter_map(known);
        links.filter_map(|(port, far, link): (_, _, &Link)| {
            Some((port, far, &link.received.as_ref()?.1))
        })
    }

    fn parents(&self) -> Vec<&Blocks> {
        let parents = self.received().filter(|&(_, far, _)| self.neighbours.is_parent(far));
        parents.map(|(.., blocks)| blocks).collect()
    }

    /// The blocks for traffic on its way down from here.
    fn below(&self) -> Blocks {
        let Neighbours { shape, own, .. } = self.neighbours;
        let children = shape.children(own.subtree).filter(|_| self.is_on);
        let mut lost: Blocks = children.map(Block::failure).collect();
        for (port, far, blocks) in
            self.received().filter(|&(_, far, _)| !self.neighbours.is_parent(far))
        {
            let prefix = far.subtree;
            lost.remove(&Block::failure(prefix));
            lost.extend(blocks.iter().filter_map(|block| block.lifted(shape, prefix)));
            let congestion = |&keep: &u8| Block::Only { prefix, stack: TypeStack::EMPTY, keep };
            lost.extend(self.congested.get(&port).filter(|_| self.is_on).map(congestion));
        }
        lost
    }

    /// Tells each neighbour its blocks: in this reaction's message if it is among `due`, and otherwise
    /// only if they have changed.
    fn advertise(&mut self, engine: &mut Engine, due: &Ports) {
        let Neighbours { shape, own, .. } = self.neighbours;
        let (below, mut above) = (self.below(), inherited(shape, own.subtree, &self.parents()));
        above.retain(|block| self.is_on || !matches!(block, Block::Except(_)));
        for (&port, link) in &mut self.links {
            let Some(far) = self.neighbours.at(port) else { continue };
            let is_parent = self.neighbours.is_parent(far);
            let is_its_own = |block: &&Block| match **block {
                Block::Only { prefix, .. } => shape.contains(far.subtree, prefix),
                Block::Except(_) => false,
            };
            let blocks: Blocks = if self.is_drained && own.level() > 0 {
                Blocks::from([Block::failure(if is_parent { own.subtree } else { shape.whole() })])
            } else if is_parent {
                below.clone()
            } else {
                below.iter().filter(|block| !is_its_own(block)).chain(&above).copied().collect()
            };
            let is_new = blocks != link.told;
            // A new neighbour waits for the reaction, by which time this switch has its routes.
            if !(due.contains(port) || (is_new && link.is_greeted)) {
                continue;
            }
            (self.version, self.messages) = (self.version + 1, self.messages + u64::from(is_new));
            let mut bytes = Bytes::new();
            put(&mut bytes, &(self.version, &blocks, self.is_drained));
            link.told = blocks;
            if due.contains(port) {
                (link.is_greeted, link.has_gone) = (true, true);
                engine.send(JOB, port, Pdu { bytes, messages: 1, is_prompt: false });
            } else if bytes.len() <= NOTICE_BYTES {
                engine.notify(JOB, port, &bytes);
            }
        }
    }

    fn hear(&mut self, engine: &mut Engine, port: Port, mut bytes: &[u8]) {
        let (Some(link), Some(new)) = (self.links.get_mut(&port), take::<Message>(&mut bytes))
        else {
            return;
        };
        let failures = |blocks: &Blocks| blocks.iter().filter(|block| block.is_failure()).count();
        match &link.received {
            Some((version, ..)) if *version >= new.0 => return,
            Some((_, old, was_drained)) if (old, *was_drained) == (&new.1, new.2) => {}
            old => {
                if old.as_ref().is_some_and(|(_, old, _)| failures(old) < failures(&new.1)) {
                    engine.mark_recovered();
                }
                (self.must_advertise, self.has_changed) = (true, true);
            }
        }
        link.received = Some(new);
    }
}

impl Application for Pushback {
    fn begin(&mut self, engine: &mut Engine) {
        for link in &engine.place().neighbours {
            if self.neighbours.learn(link.port, link.id) {
                let link = self.links.entry(link.port).or_default();
                (link.has_come, link.has_gone) = (false, false);
            }
        }
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        while let Some((port, bytes)) = engine.receive(JOB) {
            self.hear(engine, port, &bytes);
            self.links.entry(port).and_modify(|link| link.has_come = true);
        }
        let is_up =
            |port| self.neighbours.at(port).is_some_and(|far| self.neighbours.is_parent(far));
        let awaited =
            || self.links.iter().filter(|(_, link)| !link.has_come).map(|(&port, _)| port);
        let (may_go_up, may_go_down) = (awaited().all(is_up), awaited().next().is_none());
        let unsent = self.links.iter().filter(|(_, link)| !link.has_gone).map(|(&port, _)| port);
        let due: Ports = unsent.filter(|&port| may_go_down || (may_go_up && is_up(port))).collect();
        if !due.is_empty() {
            self.advertise(engine, &due);
        }
        may_go_down
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        self.congested.remove(&port);
        if self.links.remove(&port).is_some() {
            engine.mark_recovered();
            (self.must_advertise, self.has_changed) = (true, true);
        }
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, notice: &[u8]) {
        if job == JOB.id && self.links.get(&from).is_some_and(|link| link.received.is_some()) {
            self.hear(engine, from, notice);
        }
    }

    fn tick(&mut self, engine: &mut Engine) -> Option<std::time::Duration> {
        if std::mem::take(&mut self.must_advertise) {
            self.advertise(engine, &Ports::default());
        }
        None
    }
}
