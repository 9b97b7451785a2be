//! The process that owns a lab from its first namespace to its last: it builds it, keeps its
//! daemons alive, applies faults, and removes it. In a lab across Slurm nodes, it owns one part.

mod cpu;
mod daemons;
mod faults;
mod owner;
mod service;

use std::io;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use francis_switch::events::EventLog;
use francis_switch::rpc::{self, Reply};
use francis_switch::time;
use tokio::signal::unix::{SignalKind, signal};

use self::cpu::CpuMonitor;
use self::daemons::Daemon;
pub(super) use self::owner::Owner;
pub(super) use self::service::Service;
use super::api::Processes;
use super::{LINK_ENGINE, Lab, LabState, Plan, Request, StartResult, build, converge, link_engine};
use crate::machine;

struct Supervisor {
    lab: Lab,
    plan: Plan,
    /// One for each switch. Those of other machines never start.
    daemons: Vec<Daemon>,
    link_engine: Option<Service>,
    controller: Option<Service>,
    events: EventLog,
    epoch_us: u64,
    cpu: CpuMonitor,
}

/// Reads a plan from standard input, and runs that lab. `reply` writes one line to the process that
/// started it.
pub fn run(lab: &Lab, reply: fn(&str) -> io::Result<()>) -> Result<()> {
    Owner::run(lab, reply, |plan: Plan, owner| {
        let mut supervisor = Supervisor {
            lab: lab.clone(),
            daemons: (0..plan.switches.len()).map(Daemon::new).collect(),
            plan,
            link_engine: None,
            controller: None,
            events: EventLog::in_directory(&lab.directory()),
            epoch_us: time::now() / 1000,
            cpu: CpuMonitor::new()?,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let result = runtime.block_on(supervisor.live(owner));
        owner.close();
        supervisor.controller = None;
        supervisor.daemons.iter_mut().for_each(Daemon::kill);
        supervisor.link_engine = None;
        supervisor.daemons.iter_mut().for_each(Daemon::stop);
        result
    })
}

impl Supervisor {
    async fn live(&mut self, owner: &mut Owner) -> Result<()> {
        let (mut terminate, mut deaths) =
            (signal(SignalKind::terminate())?, signal(SignalKind::child())?);
        let _awake = self.plan.keeps_awake.then(machine::keep_awake).transpose()?;
        build::mount_pins(&self.lab)?;
        link_engine::write_config(&self.lab, &self.plan)?;
        let engine = Service::start(&self.lab, LINK_ENGINE, self.lab.link_engine_directory())?;
        let engine = self.link_engine.insert(engine);
        build::build(&self.lab, &self.plan, || owner.is_wanted())?;
        // The engine makes the maps that the daemons share.
        while !rpc::is_open(&self.lab.link_engine_directory()) {
            if let Some(exit) = engine.reap() {
                bail!("the link engine did not start: {exit}");
            }
            ensure!(owner.is_wanted(), "interrupted");
            sleep(Duration::from_millis(2));
        }
        self.start_daemons(owner)?;
        let is_whole = !self.plan.placement.is_spread();
        if is_whole {
            let (lab, plan) = (self.lab.clone(), self.plan.clone());
            converge::begin(&lab, &plan, || self.check_start(owner))?;
        } else {
            self.lab.mark_as_part()?;
        }
        let mut requests = rpc::serve(&self.lab.directory())?;
        if self.plan.has_controller && is_whole {
            self.controller =
                Some(Service::start(&self.lab, "controller", self.lab.controller_directory())?);
        }
        self.cpu = CpuMonitor::new()?;
        owner.tell(&StartResult::Forwarding)?;

        let mut samples = tokio::time::interval(cpu::PERIOD);
        samples.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_restarting = self.restart_dead();
            tokio::select! {
                Some((request, reply)) = requests.recv() => self.answer(request, reply),
                result = owner.abandoned() => return result,
                _ = samples.tick() => self.cpu.sample()?,
                _ = deaths.recv() => {}
                () = tokio::time::sleep(Duration::from_millis(20)), if is_restarting => {}
                _ = terminate.recv() => return Ok(()),
            }
        }
    }

    /// Returns once every daemon of this machine listens.
    fn start_daemons(&mut self, owner: &Owner) -> Result<()> {
        let switches: Vec<usize> = self.plan.local_switches().collect();
        let patience = converge::patience(&self.plan);
        // A daemon first computes, while the verifier runs, and then waits its turn to attach.
        // Starting a few at a time lets one's waiting overlap another's computing.
        let at_once = 3 * thread::available_parallelism()?.get();
        let (mut started, mut deadline) = (0, Instant::now() + patience);
        loop {
            let is_ready = |&&switch: &&usize| rpc::is_open(&self.lab.switch_directory(switch));
            let ready = switches[..started].iter().filter(is_ready).count();
            if ready == switches.len() {
                return Ok(());
            }
            while started < switches.len().min(ready + at_once) {
                self.daemons[switches[started]].start(&self.lab, &self.plan, &["--await-begin"])?;
                // Progress moves the deadline, so that a slow machine does not fail.
                (started, deadline) = (started + 1, Instant::now() + patience);
            }
            self.check_start(owner)?;
            ensure!(
                Instant::now() < deadline,
                "the lab did not come up in {} s: only {ready} daemons have started",
                patience.as_secs()
            );
            sleep(Duration::from_millis(10));
        }
    }

    /// Fails if a daemon has died, or if the lab is no longer wanted.
    fn check_start(&mut self, owner: &Owner) -> Result<()> {
        for (daemon, switch) in self.daemons.iter_mut().zip(&self.plan.switches) {
            if let Some(exit) = daemon.reap(&self.lab) {
                bail!("switch {} did not start: {exit}", switch.name);
            }
        }
        ensure!(owner.is_wanted(), "interrupted");
        Ok(())
    }

    /// Returns whether any process is still restarting.
    fn restart_dead(&mut self) -> bool {
        let mut is_missing = false;
        for service in self.link_engine.iter_mut().chain(&mut self.controller) {
            is_missing |= service.restart_if_dead(&self.lab, &self.events);
        }
        let restart_if_dead =
            |daemon: &mut Daemon| daemon.restart_if_dead(&self.lab, &self.plan, &self.events);
        self.daemons.iter_mut().map(restart_if_dead).filter(|&restarting| restarting).count() > 0
            || is_missing
    }

    fn processes(&mut self) -> Processes {
        self.restart_dead();
        Processes {
            daemons: self.daemons.iter().map(Daemon::status).collect(),
            drained: (0..self.daemons.len()).map(|switch| self.lab.is_drained(switch)).collect(),
            link_engine: self.link_engine.as_ref().map(Service::status).unwrap_or_default(),
            cpu: self.cpu.load(),
        }
    }

    fn answer(&mut self, request: Request, reply: Reply) {
        match request {
            Request::Describe => {
                let Processes { daemons, drained, link_engine, cpu } = self.processes();
                reply.send(Ok(LabState {
                    plan: self.plan.clone(),
                    daemons,
                    drained,
                    link_engine,
                    controller: self.controller.as_ref().map(Service::status),
                    epoch_us: self.epoch_us,
                    cpu,
                    parts: Vec::new(),
                    underlay_losses: 0,
                }));
            }
            Request::Processes => reply.send(Ok(self.processes())),
            Request::Relay(..) => reply.send::<()>(Err(anyhow!("the lab is on one machine"))),
            Request::SetState { cables, state, toward } => {
                reply.send(cables.iter().try_for_each(|&c| self.set_state(c, state, toward, None)))
            }
            Request::SetStateAt { cable, state, toward, time_ns } => {
                reply.send(self.set_state(cable, state, toward, Some(time_ns)))
            }
            Request::SetLink { cables, change, from } => {
                reply.send(cables.iter().try_for_each(|&c| self.set_link(c, change, from)))
            }
            Request::SetRunning { switch, running } => {
                reply.send(self.set_running(switch, running))
            }
            Request::ResetCpu => reply.send(CpuMonitor::new().map(|watch| self.cpu = watch)),
        }
    }
}
