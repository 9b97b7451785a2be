//! The failure detector and the FRANCIS engine, with the link loads that they are given.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::{Result, anyhow};
use francis_common::probe::Alert;
use francis_common::{Port, SwitchId};
use francis_control::apps::routing::{PluginRouting, PortLoad, UTILISATION_PERIOD};
use francis_control::apps::suite::{RequestId, Suite};
use francis_control::config::dilation::Dilation;
use francis_control::detection::{Detector, Identity};
use francis_control::engine::catalogue::{Catalogue, Options};
use francis_control::engine::{Milestone, Reactor, Settings, Traffic};

use super::ports::Ports;
use super::prober::Probes;
use super::recorder::Recorder;
use super::timer::network_now;
use crate::api::Execution;
use crate::config::SwitchConfig;
use crate::dataplane::DataPlane;
use crate::{plugin, time};

/// How late another machine of a lab may answer a probe, by the wall clock. If its cores are full,
/// Linux stops its real-time threads for 50 ms at a time.
const REMOTE_STALL: Duration = Duration::from_millis(100);

pub struct Reactions {
    pub detector: Detector,
    pub reactor: Reactor<Suite>,
    pub probes: Probes,
    dilation: Dilation,
    /// The engine's settings once the lab has started.
    settings: Settings,
    /// The last requested algorithm. Until it ends, its `traffic` is the engine's count at its start.
    pub execution: Option<Execution>,
    traffic_before: Traffic,
    /// The time of the last sample and each port's sent bytes, if the policy uses utilisation.
    sample: Option<(Duration, Vec<u64>)>,
}

impl Reactions {
    /// While a lab `is_starting`, its engines find the first routes as fast as in real time. No
    /// experiment has begun by then, and nobody should wait minutes for one.
    pub fn new(
        config: &SwitchConfig,
        catalogue: Catalogue,
        probes: Probes,
        is_starting: bool,
    ) -> Result<Self> {
        let (dilation, settings) = (config.dilate, config.engine.settings());
        let first = if is_starting { settings.undilated(dilation) } else { settings };
        let now = || network_now(dilation);
        let SwitchConfig { name, policy, engine: budgets, apps, recovery, .. } = config;
        let (id, incarnation) =
            (SwitchId(config.id), RandomState::new().hash_one(time::now()) as u32);
        let identity = Identity {
            id,
            name: name.clone(),
            incarnation,
            digest: budgets.digest(policy, apps, recovery)
                ^ plugin::digest(config.balancing.lb, &config.builds),
        };
        let ports = (0..).map(Port).zip(&config.ports).filter(|(_, port)| port.is_fabric());
        let mut detector =
            Detector::new(identity, config.detection, ports.clone().map(|(port, _)| port));
        ports.for_each(|(port, config)| {
            let (there, back) = (config.settings().delay.0, config.reverse_settings().delay.0);
            detector.set_latency(now(), port, there);
            detector.expect_delay(now(), port, there + back);
            if let Some(underlay) = config.underlay {
                let slack = dilation.to_network(REMOTE_STALL);
                detector.set_underlay(now(), port, 2 * underlay.0, slack);
            }
        });
        let mut suite = Suite::new(name, config.prefixes(), policy, budgets, apps, catalogue)
            .with_recovery(recovery, id, config.has_hosts());
        let start = |create| PluginRouting::new(create, config.has_hosts(), budgets.synchronizer);
        suite.plugin = plugin::reaction(recovery.scheme, &config.builds)?.map(start);
        suite.plugin.iter().for_each(|plugin| plugin.table().record_changes());
        Ok(Self {
            detector,
            reactor: Reactor::new(now(), (id, incarnation), first, suite),
            probes,
            dilation,
            settings,
            execution: None,
            traffic_before: Traffic::default(),
            sample: policy.uses_utilisation().then(|| (now(), vec![0; config.ports.len()])),
        })
    }

    /// The network's time, which the detector and the engine go by.
    pub fn now(&self) -> Duration {
        network_now(self.dilation)
    }

    pub fn handle_lab_started(&mut self) {
        self.reactor.set_settings(self.settings);
    }

    pub fn handle_alert(&mut self, Alert { port, misses }: Alert) {
        self.probes.handle_alert(port);
        self.detector.handle_misses(self.now(), port, misses.into());
    }

    /// Tells the data plane how long each link's answers take.
    pub fn publish_delays(&self) {
        self.detector.two_way_delays().for_each(|(port, delay)| self.probes.set_delay(port, delay));
    }

    pub fn start_algorithm(&mut self, name: &str, options: Options) -> Result<Option<RequestId>> {
        let is_settled = self.reactor.is_settled();
        let Reactor { engine, application, .. } = &mut self.reactor;
        let ticket = is_settled.then(|| application.requests.start(engine, name, options));
        ticket.unwrap_or(Ok(None)).map_err(|message| anyhow!(message))
    }

    pub fn follow_execution(&mut self, started: Duration) {
        let (requests, traffic) =
            (&self.reactor.application.requests, self.reactor.engine.traffic());
        if self.execution.as_ref().map(|execution| execution.ticket) != requests.current_id() {
            let (started_ns, traffic) = (time::nanos(started), self.traffic_before);
            let new =
                |ticket| Execution { ticket, outcome: None, started_ns, finished_ns: 0, traffic };
            self.execution = requests.current_id().map(new);
        }
        if let Some(execution) = self.execution.as_mut().filter(|running| running.outcome.is_none())
            && let Some(outcome) = requests.outcome()
        {
            (execution.outcome, execution.finished_ns) =
                (Some(outcome.clone()), time::nanos(network_now(self.dilation)));
            execution.traffic = traffic - execution.traffic;
        }
        self.traffic_before = traffic;
    }

    /// Runs the failure detector's timers, if one is due.
    pub fn detect(&mut self) {
        self.publish_delays();
        if self.detector.poll_timeout().is_some_and(|deadline| deadline <= self.now()) {
            self.detector.handle_timeout(self.now(), &mut self.probes);
        }
    }

    pub fn handle_milestone(&mut self, milestone: Milestone, events: &mut Recorder) {
        let now = self.now();
        let Self { detector, reactor, .. } = self;
        let (kind, reaction) = match milestone {
            Milestone::Joined(reaction) => {
                // An idle link to a dead switch would hold the reaction up until its next probe.
                reactor.engine.live_ports().for_each(|port| detector.handle_alert(now, port));
                ("reacting", Some(reaction.number))
            }
            Milestone::Recovered => ("recovered", None),
            Milestone::Optimised(reaction) => ("optimised", Some(reaction.number)),
            Milestone::Unresponsive(port) => return detector.handle_unresponsive(now, port),
        };
        events.record(kind, None).reaction = reaction;
    }

    /// Returns when to sample next.
    pub fn sample_utilisation(
        &mut self,
        ports: &Ports,
        dataplane: &mut DataPlane,
    ) -> Result<Option<Duration>> {
        let now = || network_now(ports.dilation);
        let Self { sample: Some((sampled_at, sent)), reactor, .. } = self else { return Ok(None) };
        // On a grid, so that the switches of a machine share one reaction.
        let period = time::nanos(UTILISATION_PERIOD);
        let next =
            |last| Duration::from_nanos((time::nanos(last) + period / 2).next_multiple_of(period));
        if now() < next(*sampled_at) {
            return Ok(Some(next(*sampled_at)));
        }
        let elapsed = now() - std::mem::replace(sampled_at, now());
        let (routed, mut loads) = (dataplane.take_routed()?, Vec::new());
        for (port, record) in ports.fabric() {
            let total = dataplane.counters(port)?.tx_bytes;
            let bytes = total.wrapping_sub(std::mem::replace(&mut sent[port.index()], total));
            let share = |bytes: u64| {
                let rate = record.metered().rate.bits_per_second();
                rate.map_or(0.0, |rate| bytes as f64 * 8.0 / rate as f64 / elapsed.as_secs_f64())
            };
            let own = routed.iter().filter(|&&(_, own, _)| own == port);
            let routed = own.map(|&(destination, _, bytes)| (destination, share(bytes))).collect();
            loads.push(PortLoad { port, sent: share(bytes), routed });
        }
        // A running reaction must be allowed to finish, however slow the machine.
        let is_free = reactor.is_settled() || reactor.engine.is_about_to_react();
        let number = time::nanos(*sampled_at) / period;
        if is_free && reactor.application.routing.handle_loads(number, &loads) {
            reactor.engine.react_at(now() + reactor.engine.settings().pause_after_repair);
        }
        Ok(Some(next(*sampled_at)))
    }
}
