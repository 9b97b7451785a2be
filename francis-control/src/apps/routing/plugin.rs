//! Runs a plug-in [`Reaction`] on the engine, and keeps the routes that it installs.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use francis_common::fabric::Tag;
use francis_common::reaction::{self, Message, Neighbour, Reaction};
use francis_common::{Port, SwitchId};

use super::table::{Route, Table};
use crate::engine::{
    self, Algorithm, Application, Bytes, Engine, Instances, Job, Ports, Round, Run, Schedule,
    Status, Synchronizer, put, take,
};

const JOB: Job = Job { id: 4, priority: 2 };

/// Makes one switch's part of a reaction.
pub type Create = fn() -> Box<dyn Reaction>;

pub struct PluginRouting {
    state: Rc<RefCell<State>>,
    synchronizer: Synchronizer,
    run: Option<Run<Rounds>>,
    is_finished: bool,
}

struct State {
    reaction: Box<dyn Reaction>,
    has_hosts: bool,
    table: Table,
}

/// The reaction as the engine's one instance of an algorithm.
struct Rounds(Rc<RefCell<State>>);

/// The switch for the length of one call.
struct Switch<'a> {
    id: SwitchId,
    has_hosts: bool,
    neighbours: Vec<Neighbour>,
    table: &'a mut Table,
    send: &'a mut dyn FnMut(Port, Message),
    has_changed: bool,
}

impl reaction::Switch for Switch<'_> {
    fn id(&self) -> SwitchId {
        self.id
    }

    fn has_hosts(&self) -> bool {
        self.has_hosts
    }

    fn neighbours(&self) -> &[Neighbour] {
        &self.neighbours
    }

    fn send(&mut self, port: Port, message: Message) {
        (self.send)(port, message);
    }

    fn install(&mut self, destination: SwitchId, ports: &[Port]) {
        let is_live =
            |port: &Port| self.neighbours.binary_search_by_key(port, |it| it.port).is_ok();
        let route = Route { ports: ports.iter().copied().filter(is_live).collect(), next: Tag(0) };
        if destination != self.id {
            self.has_changed |= self.table.get(destination, Tag(0)).as_ref() != Some(&route);
            self.table.install(destination, Tag(0), route);
        }
    }
}

impl State {
    /// Returns the call's result, and whether it changed a route.
    fn call<'a, T>(
        &mut self,
        id: SwitchId,
        links: impl Iterator<Item = &'a engine::Neighbour>,
        send: &mut dyn FnMut(Port, Message),
        call: impl FnOnce(&mut dyn Reaction, &mut dyn reaction::Switch) -> T,
    ) -> (T, bool) {
        let neighbours =
            links.map(|link| Neighbour::new(link.port, link.id, link.latency)).collect();
        let Self { reaction, has_hosts, table } = self;
        let mut switch =
            Switch { id, has_hosts: *has_hosts, neighbours, table, send, has_changed: false };
        (call(&mut **reaction, &mut switch), switch.has_changed)
    }
}

impl Algorithm for Rounds {
    type Message = Message;
    type Output = ();

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        let (place, number, inbox) = (round.place(), round.number(), round.inbox());
        let (status, _) = self.0.borrow_mut().call(
            place.id,
            place.neighbours.iter(),
            &mut |port, message| round.send(port, &message),
            |reaction, switch| reaction.round(switch, number, inbox),
        );
        if status == reaction::Status::Active { Status::Active } else { Status::Idle }
    }

    fn output(self) {}
}

impl PluginRouting {
    pub fn new(create: Create, has_hosts: bool, synchronizer: Synchronizer) -> Self {
        let state = State { reaction: create(), has_hosts, table: Table::new(1) };
        Self { state: Rc::new(RefCell::new(state)), synchronizer, run: None, is_finished: false }
    }

    pub fn table(&self) -> RefMut<'_, Table> {
        RefMut::map(self.state.borrow_mut(), |state| &mut state.table)
    }

    pub fn next_hops(&self, destination: SwitchId) -> Ports {
        self.table().get(destination, Tag(0)).unwrap_or_default().ports
    }

    /// The switches to which there is a next hop.
    pub fn destinations(&self) -> Vec<SwitchId> {
        let all = self.table().destinations();
        all.filter(|&destination| !self.next_hops(destination).is_empty()).collect()
    }

    /// The busy rounds of this reaction. `None` if it was stopped because it would not end.
    pub fn rounds(&self) -> Option<u32> {
        self.run.as_ref().filter(|run| !run.gave_up()).map(Run::rounds)
    }

    fn recover(
        &self,
        engine: &mut Engine,
        call: impl FnOnce(&mut dyn Reaction, &mut dyn reaction::Switch),
    ) {
        let (place, live, mut notices) =
            (engine.place(), Ports::from_iter(engine.live_ports()), Vec::new());
        let links = place.neighbours.iter().filter(|link| live.contains(link.port));
        let send = &mut |port, message| notices.push((port, message));
        if self.state.borrow_mut().call(place.id, links, send, call).1 {
            engine.mark_recovered();
        }
        for (port, message) in notices {
            let mut notice = Bytes::new();
            put(&mut notice, &message);
            engine.notify(JOB, port, &notice);
        }
    }
}

impl Application for PluginRouting {
    fn begin(&mut self, engine: &mut Engine) {
        self.table().begin();
        let (state, synchronizer) = (self.state.clone(), self.synchronizer);
        let schedule = Schedule { synchronizer, ..Schedule::new(JOB) };
        let run =
            Run::new(engine, schedule, Instances::Everywhere(1), move |_| Rounds(state.clone()));
        (self.run, self.is_finished) = (Some(run), false);
    }

    fn drive(&mut self, engine: &mut Engine) -> bool {
        if self.run.as_mut().and_then(|run| run.drive(engine)).is_some() {
            self.table().remove_stale();
            self.is_finished = true;
        }
        self.is_finished
    }

    fn handle_failure(&mut self, engine: &mut Engine, port: Port) {
        self.recover(engine, |reaction, switch| reaction.link_down(switch, port));
    }

    fn handle_notice(&mut self, engine: &mut Engine, job: u16, from: Port, mut notice: &[u8]) {
        if job == JOB.id
            && let Some(message) = take(&mut notice)
        {
            self.recover(engine, |reaction, switch| reaction.notice(switch, from, message));
        }
    }
}
