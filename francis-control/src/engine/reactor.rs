//! An application on an engine: the one state machine that both the daemon and the simulator drive.

use std::collections::VecDeque;
use std::time::Duration;

use francis_common::{Port, SwitchId};

use super::channel::Channel;
use super::wire::Frame;
use super::{Engine, Malformed, Neighbour, Reaction, Settings, nanos};

/// What a switch does in each reaction. Its state is kept from one reaction to the next.
pub trait Application {
    /// A reaction begins: whatever ran in the last one is void.
    fn begin(&mut self, engine: &mut Engine);

    /// Takes in the PDUs that have come, and says whether the reaction's work is done here.
    fn drive(&mut self, engine: &mut Engine) -> bool;

    /// Fast recovery, before the reaction: a link of this switch has failed.
    fn handle_failure(&mut self, _engine: &mut Engine, _port: Port) {}

    /// A neighbour has called [`Engine::notify`], perhaps for another application's job.
    fn handle_notice(&mut self, _engine: &mut Engine, _job: u16, _from: Port, _notice: &[u8]) {}

    /// Work that goes on outside reactions, after any input. Returns when to be called again.
    fn tick(&mut self, _engine: &mut Engine) -> Option<Duration> {
        None
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    /// The flood has reached this switch.
    Joined(Reaction),
    /// Fast recovery has repaired something at this switch.
    Recovered,
    /// The application has finished here.
    Optimised(Reaction),
    /// The daemon beyond this port does not answer in a reaction. The link should be taken down.
    Unresponsive(Port),
}

#[derive(Debug)]
pub struct Reactor<A> {
    pub engine: Engine,
    pub application: A,
    is_finished: bool,
    has_ticked: bool,
    keepalive_at: Option<Duration>,
    milestones: VecDeque<Milestone>,
}

impl<A: Application> Reactor<A> {
    /// `incarnation` is random for each start. It also seeds the randomised algorithms.
    pub fn new(
        now: Duration,
        (id, incarnation): (SwitchId, u32),
        settings: Settings,
        application: A,
    ) -> Self {
        let mut engine = Engine::new(id, incarnation, settings);
        engine.react_at(now + settings.pause_after_repair);
        Self {
            engine,
            application,
            is_finished: false,
            has_ticked: false,
            keepalive_at: None,
            milestones: VecDeque::new(),
        }
    }

    /// Reports that a link is up, or that the details of a live link have changed.
    pub fn handle_link_up(&mut self, now: Duration, neighbour: Neighbour, incarnation: u32) {
        self.engine.set_channel(neighbour.port, Some(Channel::new(neighbour, incarnation)));
        self.engine.react_at(now + self.engine.settings.pause_after_repair);
    }

    pub fn handle_link_down(&mut self, now: Duration, port: Port) {
        self.engine.now = now;
        self.engine.set_channel(port, None);
        self.engine.react_at(now + self.engine.settings.pause_after_failure);
        self.application.handle_failure(&mut self.engine, port);
    }

    pub fn handle_frame(
        &mut self,
        now: Duration,
        port: Port,
        frame: &[u8],
    ) -> Result<(), Malformed> {
        self.engine.now = now;
        if let Some(received) = self.engine.handle_frame(nanos(now), port, Frame::parse(frame)?) {
            if received.is_new_reaction {
                self.begin(now);
            }
            if let Some((job, notice)) = received.notice {
                self.application.handle_notice(&mut self.engine, job, port, notice);
            }
        }
        Ok(())
    }

    /// Does all that can be done now, and returns when to call again. Call it after any input.
    pub fn drive(&mut self, now: Duration, send: impl FnMut(Port, &[u8])) -> Option<Duration> {
        self.engine.now = now;
        if self.engine.handle_timeout(now) {
            self.begin(now);
        }
        if self.engine.begin_at.is_none() {
            let is_finished = self.application.drive(&mut self.engine);
            if is_finished && !std::mem::replace(&mut self.is_finished, true) {
                self.milestones.push_back(Milestone::Optimised(self.engine.reaction));
            }
            let first = || now + self.engine.settings.keepalive_period();
            self.keepalive_at = (!is_finished).then(|| self.keepalive_at.unwrap_or_else(first));
        }
        let tick_at = self.application.tick(&mut self.engine);
        self.has_ticked |= tick_at.is_some();
        if std::mem::take(&mut self.engine.has_recovered) {
            self.milestones.push_back(Milestone::Recovered);
        }
        if self.keepalive_at.is_some_and(|time| time <= now) {
            self.keep_alive(now);
        }
        let next = self.engine.transmit(nanos(now), send);
        [next, tick_at, self.engine.begin_at, self.keepalive_at].into_iter().flatten().min()
    }

    pub fn poll_milestone(&mut self) -> Option<Milestone> {
        self.milestones.pop_front()
    }

    /// Changes the budgets and timers. All switches must keep the same radix.
    pub fn set_settings(&mut self, settings: Settings) {
        self.engine.settings = settings;
    }

    /// Whether the application has finished a reaction that knows all of this switch's links.
    pub fn is_settled(&self) -> bool {
        self.is_finished && self.engine.begin_at.is_none()
    }

    /// Whether the application has work outside reactions.
    pub fn is_periodic(&self) -> bool {
        self.has_ticked
    }

    fn begin(&mut self, now: Duration) {
        (self.is_finished, self.keepalive_at) =
            (false, Some(now + self.engine.settings.keepalive_period()));
        self.milestones.push_back(Milestone::Joined(self.engine.reaction));
        self.application.begin(&mut self.engine);
    }

    fn keep_alive(&mut self, now: Duration) {
        self.keepalive_at = Some(now + self.engine.settings.keepalive_period());
        self.engine.due.fill(0);
        for channel in self.engine.channels.iter_mut().flatten() {
            channel.keep_alive();
            if channel.is_unresponsive() {
                self.milestones.push_back(Milestone::Unresponsive(channel.neighbour.port));
            }
        }
    }
}
