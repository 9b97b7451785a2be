//! The process that owns a lab from its first namespace to its last: it builds it, keeps its
//! daemons alive, applies faults, and removes it.

mod cpu;
mod daemons;
mod faults;
mod service;

use std::fs;
use std::io::{self};
use std::os::unix::fs::DirBuilderExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use francis_switch::events::EventLog;
use francis_switch::lock::Lock;
use francis_switch::rpc::{self, Reply};
use francis_switch::time;
use nix::sys::signal::{Signal, raise};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use self::cpu::CpuMonitor;
use self::daemons::Daemon;
use self::service::Service;
use super::{
    DETACH, HOLD, LINK_ENGINE, Lab, LabState, Plan, Request, StartResult, build, converge,
    link_engine, teardown,
};
use crate::{failure, machine};

struct Supervisor {
    lab: Lab,
    plan: Plan,
    daemons: Vec<Daemon>,
    link_engine: Option<Service>,
    controller: Option<Service>,
    events: EventLog,
    epoch_us: u64,
    cpu: CpuMonitor,
}

/// Reads a plan from standard input, and runs that lab. See [`crate::lab::launch`] for the other side.
/// `reply` writes one line to the process that started it.
pub fn run(lab: &Lab, reply: fn(&str) -> io::Result<()>) -> Result<()> {
    let tell = |outcome: &StartResult| Ok(reply(&serde_json::to_string(outcome)?)?);
    let plan: Plan = serde_json::from_str(&io::stdin().lines().next().context("no plan")??)?;
    machine::raise_file_limit()?;
    let abandoned = Arc::new(AtomicBool::new(false));
    let detached = watch_parent(abandoned.clone());
    let lock = match take_lock(lab) {
        Ok(lock) => lock,
        Err(error) => return tell(&StartResult::Taken(format!("{error:#}"))),
    };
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
    let result = runtime.block_on(supervisor.live(&lock, &abandoned, detached, tell));

    let _ = fs::remove_file(lab.detached_marker());
    rpc::close(&lab.directory());
    supervisor.controller = None;
    supervisor.daemons.iter_mut().for_each(Daemon::kill);
    supervisor.link_engine = None;
    supervisor.daemons.iter_mut().for_each(Daemon::stop);
    let result = result.and(teardown::remove(lab, &lock));
    drop(lock);
    match result {
        Err(error) if failure::is_bad_input(&error) => {
            tell(&StartResult::Refused(format!("{error:#}")))
        }
        Err(error) => tell(&StartResult::Failed(format!("{error:#}"))),
        Ok(()) => Ok(()),
    }
}

/// Resolves to whether the parent let the lab stay before it closed the pipe.
fn watch_parent(abandoned: Arc<AtomicBool>) -> oneshot::Receiver<bool> {
    let (sender, receiver) = oneshot::channel();
    thread::spawn(move || {
        let mut lines = io::stdin().lines().map_while(Result::ok);
        let order = lines.next().unwrap_or_default();
        let stays = order == DETACH || order == HOLD;
        abandoned.store(!stays, Ordering::Relaxed);
        let _ = sender.send(stays);
        if order == HOLD {
            lines.for_each(drop);
            let _ = raise(Signal::SIGTERM);
        }
    });
    receiver
}

/// Waits for a lab of the same name that is on its way down, or that an interrupted `up` left.
fn take_lock(lab: &Lab) -> Result<Lock> {
    let path = lab.lock_file();
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path.parent().context("no directory")?)?;
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(lock) = Lock::try_take(&path)? {
            return Ok(lock);
        }
        ensure!(
            !lab.detached_marker().exists(),
            "lab \"{lab}\" is already up (remove it with `francis down`, or name another with --lab)"
        );
        ensure!(Instant::now() < deadline, "another command is using lab \"{lab}\"");
        sleep(Duration::from_millis(10));
    }
}

impl Supervisor {
    async fn live(
        &mut self,
        lock: &Lock,
        abandoned: &AtomicBool,
        mut detached: oneshot::Receiver<bool>,
        tell: impl Fn(&StartResult) -> Result<()>,
    ) -> Result<()> {
        let (mut terminate, mut deaths) =
            (signal(SignalKind::terminate())?, signal(SignalKind::child())?);
        let _awake = self.plan.keeps_awake.then(machine::keep_awake).transpose()?;
        teardown::remove(&self.lab, lock)?;
        fs::create_dir(self.lab.directory())?;
        build::mount_pins(&self.lab)?;
        link_engine::write_config(&self.lab, &self.plan)?;
        let engine = Service::start(&self.lab, LINK_ENGINE, self.lab.link_engine_directory())?;
        let engine = self.link_engine.insert(engine);
        build::build(&self.lab, &self.plan, || !abandoned.load(Ordering::Relaxed))?;
        // The engine makes the maps that the daemons share.
        while !rpc::is_open(&self.lab.link_engine_directory()) {
            if let Some(exit) = engine.reap() {
                bail!("the link engine did not start: {exit}");
            }
            ensure!(!abandoned.load(Ordering::Relaxed), "interrupted");
            sleep(Duration::from_millis(2));
        }
        self.start_daemons(abandoned)?;
        if self.plan.recovery.scheme.is_plugin()
            && let Some(lack) = converge::missing_route(&self.lab, &self.plan)
        {
            bail!(lack);
        }
        for switch in 0..self.daemons.len() {
            self.lab.ask_switch::<()>(switch, &francis_switch::api::Request::LabStarted)?;
        }
        let mut requests = rpc::serve(&self.lab.directory())?;
        if self.plan.has_controller {
            self.controller =
                Some(Service::start(&self.lab, "controller", self.lab.controller_directory())?);
        }
        self.cpu = CpuMonitor::new()?;
        tell(&StartResult::Forwarding)?;

        let mut samples = tokio::time::interval(cpu::PERIOD);
        samples.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_restarting = self.restart_dead();
            tokio::select! {
                Some((request, reply)) = requests.recv() => self.answer(request, reply),
                stays = &mut detached, if !detached.is_terminated() => {
                    if stays != Ok(true) {
                        return Ok(());
                    }
                    fs::write(self.lab.detached_marker(), "")?;
                }
                _ = samples.tick() => self.cpu.sample()?,
                _ = deaths.recv() => {}
                () = tokio::time::sleep(Duration::from_millis(20)), if is_restarting => {}
                _ = terminate.recv() => return Ok(()),
            }
        }
    }

    /// Returns once the lab forwards.
    fn start_daemons(&mut self, abandoned: &AtomicBool) -> Result<()> {
        let switches = self.daemons.len();
        let patience = Duration::from_secs(30 + switches as u64 / 2)
            + self.plan.dilation.to_wall(
                10 * self.plan.longest_delay()
                    + 3 * switches as u32 * self.plan.longest_link_delay(),
            );
        let mut deadline = Instant::now() + patience;
        // A daemon first computes, while the verifier runs, and then waits its turn to attach.
        // Starting a few at a time lets one's waiting overlap another's computing.
        let (at_once, mut started) = (3 * thread::available_parallelism()?.get(), 0);
        let mut waiting = 0..switches;
        loop {
            let is_starting = |&switch: &usize| !rpc::is_open(&self.lab.switch_directory(switch));
            let starting = (0..started).filter(is_starting).count();
            let lack = if started < switches || starting > 0 {
                for _ in 0..at_once.saturating_sub(starting).min(switches - started) {
                    self.daemons[started].start(&self.lab, &self.plan, &["--await-begin"])?;
                    started += 1;
                    // Progress moves the deadline, so that a slow machine does not fail.
                    deadline = Instant::now() + patience;
                }
                format!("only {} daemons have started", started - starting)
            } else if let Some(switch) = waiting.find(|&switch| self.begin(switch).is_err()) {
                waiting = switch..switches;
                format!("{} does not answer", self.plan.switches[switch].name)
            } else if let Some(lack) =
                converge::first_unconverged(&self.lab, &self.plan, &vec![true; switches])
            {
                lack
            } else {
                return Ok(());
            };
            for (daemon, switch) in self.daemons.iter_mut().zip(&self.plan.switches) {
                if let Some(exit) = daemon.reap(&self.lab) {
                    bail!("switch {} did not start: {exit}", switch.name);
                }
            }
            ensure!(!abandoned.load(Ordering::Relaxed), "interrupted");
            ensure!(
                Instant::now() < deadline,
                "the lab did not come up in {} s: {lack}",
                patience.as_secs()
            );
            sleep(Duration::from_millis(10));
        }
    }

    fn begin(&self, switch: usize) -> Result<()> {
        self.lab.ask_switch(switch, &francis_switch::api::Request::Begin)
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

    fn answer(&mut self, request: Request, reply: Reply) {
        match request {
            Request::Describe => {
                self.restart_dead();
                let daemons = self.daemons.iter().map(Daemon::status).collect();
                reply.send(Ok(LabState {
                    plan: self.plan.clone(),
                    daemons,
                    link_engine: self.link_engine.as_ref().map(Service::status).unwrap_or_default(),
                    controller: self.controller.as_ref().map(Service::status),
                    epoch_us: self.epoch_us,
                    cpu: self.cpu.load(),
                }));
            }
            Request::SetState { cables, state, toward } => {
                reply.send(cables.iter().try_for_each(|&c| self.set_state(c, state, toward)))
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
