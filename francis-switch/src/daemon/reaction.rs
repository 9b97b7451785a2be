//! Joins the failure detector and the FRANCIS engine to the data plane.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::{Result, anyhow};
use francis_common::ethernet::PackedMac;
use francis_common::probe::protocol;
use francis_common::{Port, SwitchId};
use francis_control::catalogue::{Catalogue, Options};
use francis_control::detection::{self, Detector, Identity, Peer};
use francis_control::engine::{Milestone, Reactor, Traffic};
use francis_control::recovery::Scheme;
use francis_control::routing::{PortLoad, UTILISATION_PERIOD};
use francis_control::suite::{News, Suite, Ticket};

use super::Daemon;
use super::prober::Probes;
use super::protocols::now;
use crate::api::Execution;
use crate::config::SwitchConfig;
use crate::events::Event;
use crate::time;

/// After this many, more would not help the operator.
const MOST_CONFLICTS: usize = 1024;

pub struct Reactions {
    pub detector: Detector,
    pub reactor: Reactor<Suite>,
    pub probes: Probes,
    /// Each is said once.
    conflicts: BTreeSet<String>,
    /// The algorithm that a user asked for last. Until it ends, its traffic is the engine's before it.
    pub execution: Option<Execution>,
    traffic_before: Traffic,
    /// When the ports' sent bytes were last read, and those, if the policy needs them.
    sample: Option<(Duration, Vec<u64>)>,
}

impl Reactions {
    pub fn new(config: &SwitchConfig, catalogue: Catalogue, probes: Probes) -> Self {
        let SwitchConfig { name, policy, engine: budgets, apps, recovery, .. } = config;
        let (id, incarnation) =
            (SwitchId(config.id), RandomState::new().hash_one(time::now()) as u32);
        let identity = Identity {
            id,
            name: name.clone(),
            incarnation,
            digest: budgets.digest(policy, apps, recovery),
        };
        let ports = (0..).map(Port).zip(&config.ports).filter(|(_, port)| port.is_fabric());
        let mut detector =
            Detector::new(identity, config.detection, ports.clone().map(|(port, _)| port));
        ports.for_each(|(port, config)| {
            detector.set_latency(now(), port, config.settings().delay.0)
        });
        let suite = Suite::new(name, config.prefixes(), policy, budgets, apps, catalogue)
            .with_recovery(recovery, id, config.has_hosts());
        Self {
            detector,
            reactor: Reactor::new(now(), (id, incarnation), budgets.settings(), suite),
            probes,
            conflicts: BTreeSet::new(),
            execution: None,
            traffic_before: Traffic::default(),
            sample: policy.uses_utilisation().then(|| (now(), vec![0; config.ports.len()])),
        }
    }

    pub fn handle_alert(&mut self, port: Port) {
        self.probes.handle_alert(port);
        self.detector.handle_alert(now(), port);
    }

    pub fn start_algorithm(&mut self, name: &str, options: Options) -> Result<Option<Ticket>> {
        let is_settled = self.reactor.is_settled();
        let Reactor { engine, application, .. } = &mut self.reactor;
        let ticket = is_settled.then(|| application.requests.start(engine, name, options));
        ticket.unwrap_or(Ok(None)).map_err(|message| anyhow!(message))
    }

    fn follow_execution(&mut self, started: Duration) {
        let (requests, traffic) =
            (&self.reactor.application.requests, self.reactor.engine.traffic());
        if self.execution.as_ref().map(|execution| execution.ticket) != requests.ticket() {
            let (started_ns, traffic) = (time::nanos(started), self.traffic_before);
            let new =
                |ticket| Execution { ticket, outcome: None, started_ns, finished_ns: 0, traffic };
            self.execution = requests.ticket().map(new);
        }
        if let Some(execution) = self.execution.as_mut().filter(|running| running.outcome.is_none())
            && let Some(outcome) = requests.outcome()
        {
            (execution.outcome, execution.finished_ns) = (Some(outcome.clone()), time::now());
            execution.traffic = traffic - execution.traffic;
        }
        self.traffic_before = traffic;
    }
}

impl Daemon {
    /// Carries out all that the detector and the engine ask for, and returns their next deadline.
    pub(super) fn react(&mut self) -> Result<Option<Duration>> {
        let Reactions { detector, probes, .. } = &mut self.reactions;
        if detector.poll_timeout().is_some_and(|deadline| deadline <= now()) {
            detector.handle_timeout(now(), probes);
        }
        while let Some(output) = self.reactions.detector.poll_output() {
            self.obey_detector(output)?;
        }
        let (next_sample, next_weights) = (self.sample_utilisation()?, self.tend_weights()?);
        let (started, mut frames) = (now(), Vec::new());
        let next = self
            .reactions
            .reactor
            .drive(started, |port, frame| frames.push((port, frame.to_vec())));
        // Routes first: a neighbour may rely on one as soon as it hears of it.
        self.install_routes()?;
        let next_groups = self.tend_groups()?;
        while let Some(milestone) = self.reactions.reactor.poll_milestone() {
            self.note_milestone(milestone);
            if matches!(milestone, Milestone::Optimised(_)) {
                // A route's metrics can change while its ports stay the same.
                self.write_fallbacks(|_| true)?;
            }
        }
        self.send_frames(frames)?;
        while let Some(news) = self.reactions.reactor.application.directory.poll_news() {
            match news {
                News::Prefix { prefix, owner } => self.dataplane.set_prefix(prefix, owner)?,
                News::Conflict(what) => self.note_conflict(what),
            }
        }
        self.reactions.follow_execution(started);
        let next_sync = self.keep_time()?;
        Ok([
            next,
            next_sample,
            next_weights,
            next_groups,
            next_sync,
            self.reactions.detector.poll_timeout(),
        ]
        .into_iter()
        .flatten()
        .min())
    }

    /// Neighbours that are sending us traffic hear first. In a lab they also run first, so that
    /// pushback does not wait for a CPU behind daemons whose routes nobody is using.
    fn send_frames(&mut self, frames: Vec<(Port, Vec<u8>)>) -> Result<()> {
        let switch = self.dataplane.switch();
        let (first, rest): (Vec<_>, Vec<_>) = frames
            .into_iter()
            .partition(|(port, _)| switch.port(*port).hearing.has_data.get() != 0);
        first
            .iter()
            .try_for_each(|(port, frame)| self.send_control(*port, protocol::ENGINE, frame))?;
        if !first.is_empty() && !rest.is_empty() {
            std::thread::yield_now();
        }
        rest.iter().try_for_each(|(port, frame)| self.send_control(*port, protocol::ENGINE, frame))
    }

    fn obey_detector(&mut self, output: detection::Output) -> Result<()> {
        use detection::Output;
        match output {
            Output::Hello { port, payload } => {
                self.send_control(port, protocol::HELLO, &payload)?
            }
            Output::Up(Peer { neighbour, name, incarnation, mac }) => {
                let port = neighbour.port;
                self.dataplane.switch().port(port).peer_mac.set(PackedMac::from(mac).0);
                self.dataplane.set_live(port, true);
                self.reactions.reactor.handle_link_up(now(), neighbour, incarnation);
                if !self.routes.handle_link_up(port, neighbour.id) {
                    self.note_conflict(format!(
                        "F10's tree has no link to {name:?}, whose id is {}",
                        neighbour.id
                    ));
                }
                let record = &mut self.ports[port.index()];
                let is_known = record.peer.replace(neighbour.id).is_some();
                if record.neighbour.replace(name).is_none() {
                    record.recovered_at = is_known.then(now);
                    self.record(self.port_event("link-up", port));
                    self.offer_time(port);
                }
            }
            Output::Down { port, cause } => {
                self.dataplane.set_live(port, self.routes.scheme == Scheme::None);
                self.record(self.port_event("link-down", port).detail(cause));
                self.reactions.reactor.handle_link_down(now(), port);
                self.ports[port.index()].neighbour = None;
            }
            Output::Conflict(what) => self.note_conflict(what),
        }
        Ok(())
    }

    fn note_milestone(&mut self, milestone: Milestone) {
        let Reactions { detector, reactor, .. } = &mut self.reactions;
        let (kind, reaction) = match milestone {
            Milestone::Joined(reaction) => {
                // An idle link to a dead switch would hold the reaction up until its next probe.
                reactor.engine.live_ports().for_each(|port| detector.handle_alert(now(), port));
                ("reacting", Some(reaction.number))
            }
            Milestone::Recovered => ("recovered", None),
            Milestone::Optimised(reaction) => ("optimised", Some(reaction.number)),
            Milestone::Unresponsive(port) => return detector.handle_unresponsive(now(), port),
        };
        self.record(Event { reaction, ..Event::now(&self.name, kind) });
    }

    fn note_conflict(&mut self, what: String) {
        let conflicts = &mut self.reactions.conflicts;
        if conflicts.len() < MOST_CONFLICTS && conflicts.insert(what.clone()) {
            self.record(Event::now(&self.name, "conflict").detail(what));
        }
    }

    /// Returns when to sample next.
    fn sample_utilisation(&mut self) -> Result<Option<Duration>> {
        let Reactions { sample: Some((sampled_at, sent)), reactor, .. } = &mut self.reactions
        else {
            return Ok(None);
        };
        // On a grid, so that the switches of a machine share one reaction.
        let period = time::nanos(UTILISATION_PERIOD);
        let next =
            |last| Duration::from_nanos((time::nanos(last) + period / 2).next_multiple_of(period));
        if now() < next(*sampled_at) {
            return Ok(Some(next(*sampled_at)));
        }
        let elapsed = now() - std::mem::replace(sampled_at, now());
        let (routed, mut loads) = (self.dataplane.take_routed()?, Vec::new());
        for (port, record) in (0..).map(Port).zip(&self.ports).filter(|(_, port)| port.is_fabric) {
            let total = self.dataplane.counters(port)?.tx_bytes;
            let bytes = total.wrapping_sub(std::mem::replace(&mut sent[port.index()], total));
            let share = |bytes: u64| {
                let rate = record.metered().rate.bits_per_second();
                rate.map_or(0.0, |rate| bytes as f64 * 8.0 / rate as f64 / elapsed.as_secs_f64())
            };
            let own = routed.iter().filter(|&&(_, own, _)| own == port);
            let routed = own.map(|&(destination, _, bytes)| (destination, share(bytes))).collect();
            loads.push(PortLoad { port, sent: share(bytes), routed });
        }
        // A reaction that is under way must be let finish, however slow the machine.
        let is_free = reactor.is_settled() || reactor.engine.is_about_to_react();
        let number = time::nanos(*sampled_at) / period;
        if is_free && reactor.application.routing.handle_loads(number, &loads) {
            reactor.engine.react_at(now() + reactor.engine.settings().pause_after_repair);
        }
        Ok(Some(next(*sampled_at)))
    }
}
