//! Simulated switches, the links between them, and their failures.

use std::time::Duration;

use francis_common::{Port, SwitchId};
use smallvec::SmallVec;

use super::Model;
use super::queue::{Event, Kind, Queue};
use crate::engine::{
    Application, Milestone, Neighbour, Reactor, Settings, Traffic, nanos, on_wire,
};
use crate::random::Random;
use crate::topology::Topology;

/// When the last switch reached each point, since [`Network::mark`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timeline {
    pub detected: Duration,
    /// The flood has reached the switch, and its fast recovery is over.
    pub recovered: Duration,
    pub optimised: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the network had not settled after {0:?} of simulated time")]
pub struct Stalled(pub Duration);

/// One end of a link.
struct End {
    link: u32,
    neighbour: Neighbour,
    /// The delay of the direction that leaves this end.
    delay: u64,
    /// The far switch's incarnation, while this one takes the link to be up.
    believed: Option<u32>,
    free_at: u64,
    /// The bytes sent beyond the bandwidth budget, as of `free_at`.
    excess: f32,
}

struct Switch<A> {
    /// The switch's state, or `None` while the switch is down.
    reactor: Option<Reactor<A>>,
    incarnation: u32,
    ends: Vec<End>,
    wake_at: u64,
}

pub struct Network<A> {
    topology: Topology,
    model: Model,
    settings: Settings,
    create: Box<dyn FnMut(SwitchId) -> A>,
    switches: Vec<Switch<A>>,
    is_cut: Vec<bool>,
    queue: Queue,
    random: Random,
    now: u64,
    marked_at: u64,
    /// The time of the last detection that was scheduled.
    detected_by: u64,
    timeline: Timeline,
    /// The traffic of the switches that have stopped, and of all switches at the mark.
    traffic: (Traffic, Traffic),
    peak_excess: f32,
}

impl<A: Application> Network<A> {
    /// All switches start at once. A switch's ports are its links, in the topology's order.
    pub fn new(
        topology: &Topology,
        model: Model,
        create: impl FnMut(SwitchId) -> A + 'static,
    ) -> Self {
        let mut random = Random::new(model.seed);
        let new = || Switch { reactor: None, incarnation: 0, ends: Vec::new(), wake_at: u64::MAX };
        let mut switches: Vec<_> = topology.switches.iter().map(|_| new()).collect();
        for (link, cable) in (0..).zip(&topology.links) {
            let mut drawn = None;
            let delays =
                cable.directions().map(|own| match own.delay.or(topology.defaults.delay) {
                    Some(delay) => nanos(delay.0),
                    None => *drawn.get_or_insert_with(|| random.within(&model.propagation)),
                });
            // Both ends must give a link the same weight. Real switches also agree on the longer.
            let latency = delays[0].max(delays[1]);
            let ends = [cable.a, cable.b].map(|id| (id, Port(switches[at(id)].ends.len() as u16)));
            for ([(near, port), (id, far_port)], delay) in
                [(ends, delays[0]), ([ends[1], ends[0]], delays[1])]
            {
                let neighbour = Neighbour { port, id, far_port, latency };
                let end = End { link, neighbour, delay, believed: None, free_at: 0, excess: 0.0 };
                switches[at(near)].ends.push(end);
            }
        }
        let radix = switches.iter().map(|switch| switch.ends.len()).max().unwrap_or(0);
        let delays = switches.iter().flat_map(|switch| &switch.ends).map(|end| end.delay);
        let quickest = delays.min().unwrap_or(0);
        let mut network = Self {
            topology: Topology { hosts: Vec::new(), ..topology.clone() },
            settings: model.settings(radix),
            model,
            create: Box::new(create),
            switches,
            is_cut: vec![false; topology.links.len()],
            queue: Queue::new(quickest + Model::serialisation(on_wire(0))),
            random,
            now: 0,
            marked_at: 0,
            detected_by: 0,
            timeline: Timeline::default(),
            traffic: Default::default(),
            peak_excess: 0.0,
        };
        network.ids().for_each(|id| network.boot(id));
        // If all began a reaction at once, most of the work would be floods that replace each other.
        let mut next_component = 0;
        for (id, component) in network.ids().zip(topology.components()) {
            let ports = 0..network.switches[at(id)].ends.len() as u16;
            ports.for_each(|port| network.detect(id, Port(port)));
            if let Some(reactor) = &mut network.switches[at(id)].reactor
                && component == next_component
            {
                reactor.engine.react_at(Duration::ZERO);
                next_component += 1;
            }
            network.drive(id);
        }
        network
    }

    pub fn ids(&self) -> impl Iterator<Item = SwitchId> + use<A> {
        (0..self.switches.len() as u16).map(SwitchId)
    }

    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.now)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// `None` while the switch is down.
    pub fn reactor(&self, id: SwitchId) -> Option<&Reactor<A>> {
        self.switches[at(id)].reactor.as_ref()
    }

    /// The switches that are up.
    pub fn reactors(&self) -> impl Iterator<Item = (SwitchId, &Reactor<A>)> {
        self.ids().filter_map(|id| Some((id, self.reactor(id)?)))
    }

    /// Lets `change` act on a switch that is up.
    pub fn operate(&mut self, id: SwitchId, change: impl FnOnce(&mut Reactor<A>)) {
        self.switches[at(id)].reactor.iter_mut().next().map(change);
        self.drive(id);
    }

    /// The switch's links that really work now, whatever it believes.
    pub fn working_links(&self, id: SwitchId) -> impl Iterator<Item = Neighbour> {
        let ends = self.switches[at(id)].ends.iter();
        ends.filter(|end| self.works(end.link as usize)).map(|end| end.neighbour)
    }

    /// All switches, with the links that really work now.
    pub fn surviving(&self) -> Topology {
        let links = self.topology.links.iter().enumerate();
        let links = links.filter(|&(index, _)| self.works(index)).map(|(_, link)| *link).collect();
        Topology { switches: self.topology.switches.clone(), links, ..Topology::default() }
    }

    /// `link` is an index into the topology's links.
    pub fn set_link(&mut self, link: usize, is_up: bool) {
        self.is_cut[link] = !is_up;
        for id in [self.topology.links[link].a, self.topology.links[link].b] {
            let end = self.switches[at(id)].ends.iter().find(|end| end.link as usize == link);
            if let Some(port) = end.map(|end| end.neighbour.port) {
                self.schedule_detection(id, port);
            }
        }
    }

    /// A switch stops silently, and starts with no memory.
    pub fn set_switch(&mut self, id: SwitchId, is_up: bool) {
        if let Some(reactor) = self.switches[at(id)].reactor.take() {
            self.traffic.0 = self.traffic.0 + reactor.engine.traffic();
        }
        if is_up {
            self.boot(id);
            self.drive(id);
        }
        for index in 0..self.switches[at(id)].ends.len() {
            let Neighbour { port, id: far, far_port, .. } =
                self.switches[at(id)].ends[index].neighbour;
            self.schedule_detection(id, port);
            self.schedule_detection(far, far_port);
        }
    }

    pub fn run_for(&mut self, time: Duration) {
        let limit = self.now + nanos(time);
        self.run(limit);
        self.now = self.now.max(limit);
    }

    /// Runs until nothing is left to happen, or for a periodic application, until all have reacted.
    pub fn settle(&mut self, limit: Duration) -> Result<(), Stalled> {
        const STEP: u64 = 10_000;
        let end = self.now.saturating_add(nanos(limit));
        while let Some(next) = self.queue.next_time() {
            if next > end {
                return Err(Stalled(limit));
            }
            let is_periodic = self.reactors().take(1).any(|(_, reactor)| reactor.is_periodic());
            if is_periodic && self.is_settled() {
                break;
            }
            self.run(end.min(next + STEP));
        }
        Ok(())
    }

    /// Whether every change has been detected, and every switch has finished reacting.
    pub fn is_settled(&self) -> bool {
        self.detected_by < self.now + u64::from(self.detected_by == 0)
            && self.reactors().all(|(_, reactor)| reactor.is_settled())
    }

    /// Makes the timeline and the traffic count from now.
    pub fn mark(&mut self) {
        (self.marked_at, self.timeline) = (self.now, Timeline::default());
        self.traffic.1 = self.traffic.1 + self.traffic();
    }

    pub fn timeline(&self) -> Timeline {
        self.timeline
    }

    pub fn traffic(&self) -> Traffic {
        let running = self.reactors().map(|(_, reactor)| reactor.engine.traffic());
        running.fold(self.traffic.0, |sum, more| sum + more) - self.traffic.1
    }

    /// The most bytes by which any link has ever been ahead of its bandwidth budget.
    pub fn peak_excess(&self) -> usize {
        self.peak_excess as usize
    }

    fn works(&self, link: usize) -> bool {
        let cable = &self.topology.links[link];
        !self.is_cut[link] && [cable.a, cable.b].iter().all(|&id| self.reactor(id).is_some())
    }

    fn boot(&mut self, id: SwitchId) {
        let (now, switch) = (self.now(), &mut self.switches[at(id)]);
        switch.incarnation = self.random.word() as u32;
        switch.ends.iter_mut().for_each(|end| end.believed = None);
        let identity = (id, switch.incarnation);
        switch.reactor = Some(Reactor::new(now, identity, self.settings, (self.create)(id)));
    }

    fn schedule_detection(&mut self, id: SwitchId, port: Port) {
        let time = self.now + self.random.within(&self.model.detection);
        self.detected_by = self.detected_by.max(time);
        self.queue.push(time, id, Kind::Detection(port));
    }

    /// A switch takes in all that reaches it within a window, 64 ns at most, before it answers.
    fn run(&mut self, limit: u64) {
        let mut latest = self.now;
        while let Some((events, order)) = self.queue.pop(limit) {
            let switch = |&index: &u32| events[index as usize].switch;
            for own in order.chunk_by(|a, b| switch(a) == switch(b)) {
                if own.iter().filter(|&&index| self.handle(&events[index as usize])).count() > 0 {
                    self.drive(switch(&own[0]));
                    latest = latest.max(self.now);
                }
            }
        }
        self.now = latest;
    }

    /// Handles one event. Returns false for a timer that was replaced by an earlier one.
    fn handle(&mut self, &Event { time, switch: id, ref kind }: &Event) -> bool {
        let switch = &mut self.switches[at(id)];
        if matches!(kind, Kind::Timer) && time != switch.wake_at {
            return false;
        }
        self.now = time;
        match (kind, &mut switch.reactor) {
            (Kind::Timer, _) => switch.wake_at = u64::MAX,
            (Kind::Detection(port), _) => self.detect(id, *port),
            (Kind::Arrival(port, frame), Some(reactor)) => {
                let _ = reactor.handle_frame(Duration::from_nanos(time), *port, frame);
            }
            (Kind::Arrival(..), None) => {}
        }
        true
    }

    fn detect(&mut self, id: SwitchId, port: Port) {
        let End { link, neighbour, .. } = self.switches[at(id)].ends[port.index()];
        let truth = self.works(link as usize).then(|| self.switches[at(neighbour.id)].incarnation);
        let (now, switch) = (self.now(), &mut self.switches[at(id)]);
        let Some(reactor) = &mut switch.reactor else { return };
        let believed = std::mem::replace(&mut switch.ends[port.index()].believed, truth);
        if believed == truth {
            return;
        }
        if believed.is_some() {
            reactor.handle_link_down(now, port);
        }
        if let Some(incarnation) = truth {
            reactor.handle_link_up(now, neighbour, incarnation);
            switch.ends[port.index()].excess = 0.0;
        }
        let since_mark = Duration::from_nanos(self.now.saturating_sub(self.marked_at));
        self.timeline.detected = self.timeline.detected.max(since_mark);
    }

    fn drive(&mut self, id: SwitchId) {
        let Self { switches, model, queue, random, is_cut, peak_excess, timeline, now, .. } = self;
        let Switch { reactor: Some(reactor), ends, wake_at, .. } = &mut switches[at(id)] else {
            return;
        };
        let budget = model.bandwidth.bits_per_second().map(|rate| rate as f32 / 8e9);
        let next = reactor.drive(Duration::from_nanos(*now), |port, frame| {
            let (end, bytes) = (&mut ends[port.index()], on_wire(frame.len()));
            let sent_at = end.free_at.max(*now) + Model::serialisation(bytes);
            if let Some(budget) = budget {
                let earned = (sent_at - end.free_at) as f32 * budget;
                end.excess = (end.excess - earned).max(0.0) + bytes as f32;
                *peak_excess = peak_excess.max(end.excess);
            }
            end.free_at = sent_at;
            let is_lost = is_cut[end.link as usize] || random.chance(model.loss);
            let copies =
                if is_lost { 0 } else { 1 + usize::from(random.chance(model.duplication)) };
            for _ in 0..copies {
                let Neighbour { id, far_port, .. } = end.neighbour;
                let late = if model.jitter == 0 { 0 } else { random.within(&(0..=model.jitter)) };
                queue.push(
                    sent_at + end.delay + late,
                    id,
                    Kind::Arrival(far_port, SmallVec::from_slice(frame)),
                );
            }
        });
        if let Some(time) = next.map(nanos).filter(|time| time < wake_at) {
            *wake_at = time;
            queue.push(time, id, Kind::Timer);
        }
        while let Some(milestone) = reactor.poll_milestone() {
            let last = match milestone {
                Milestone::Joined(_) | Milestone::Recovered => &mut timeline.recovered,
                Milestone::Optimised(_) => &mut timeline.optimised,
                Milestone::Unresponsive(_) => continue,
            };
            *last = Duration::from_nanos(now.saturating_sub(self.marked_at)).max(*last);
        }
    }
}

fn at(id: SwitchId) -> usize {
    id.0.into()
}
