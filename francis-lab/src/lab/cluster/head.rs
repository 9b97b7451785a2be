//! The supervisor of a whole lab across nodes. It keeps the plan, and has the parts do the work.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Context, Result, bail, ensure};
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::Delay;
use francis_switch::events::{Event, EventLog};
use francis_switch::remote::Key;
use francis_switch::{api, rpc, time};
use serde_json::{Value, json};
use tokio::signal::unix::{SignalKind, signal};

use super::member::Member;
use super::messages::Order;
use super::startup::{REMOVAL_TIME, Startup};
use crate::lab::api::{PartState, Processes};
use crate::lab::supervisor::{Owner, Service};
use crate::lab::{
    CableState, DaemonState, DaemonStatus, Lab, LabState, Node, Plan, Request, ServiceStatus,
    StartResult, converge, tcp_buffers, warnings,
};
use crate::slurm::{self, Allocation};
use crate::text::counted;

/// The hidden command that calls [`run`].
pub const COMMAND: &str = "supervise-parts";
const HEARTBEAT: Duration = Duration::from_secs(1);
/// A frame that the underlay has not delivered after this long is lost.
const IN_FLIGHT: Duration = Duration::from_millis(100);
/// Both ends of a cut link change at one time. It is this far ahead, so that both hear of it in time.
const NOTICE: Duration = Duration::from_millis(30);

struct Head {
    lab: Lab,
    /// It stays locked while a change is under way.
    plan: Mutex<Plan>,
    /// The part of each switch.
    parts: Vec<usize>,
    members: Vec<Member>,
    epoch_us: u64,
    is_up: AtomicBool,
    controller: Mutex<Option<ServiceStatus>>,
    /// The frames that the underlay has lost from one part to another, and their sum at the last reset.
    losses: Mutex<(BTreeMap<[usize; 2], u64>, u64)>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As [`crate::lab::supervisor::run`], but it reads an [`Order`].
pub fn run(lab: &Lab, reply: fn(&str) -> io::Result<()>) -> Result<()> {
    Owner::run(lab, reply, |mut order: Order, owner| {
        let epoch_us = time::now() / 1000;
        lab.mark_as_spread()?;
        let note = |text| drop(owner.tell(&StartResult::Note(text)));
        let keeps_waiting = |reason: Option<&str>| {
            if let Some(reason) = reason {
                let nodes = counted(order.nodes, "node");
                let reason =
                    if ["", "None"].contains(&reason) { "" } else { &format!(" ({reason})") };
                note(format!("Waiting for {nodes} in Slurm's queue{reason}."));
            }
            owner.is_wanted()
        };
        let (name, log) = (slurm::new_job_name()?, lab.directory().join("salloc.log"));
        let job = Allocation::request(&name, order.nodes, &order.options, &log, keeps_waiting)?;
        order.plan.placement.job = job.job;
        order.plan.placement.nodes = job.nodes.iter().map(|(name, _)| name.clone()).collect();
        let (mut secret, is_wanted) = ([0; 32], || owner.is_wanted());
        getrandom::fill(&mut secret)?;
        let parts = Startup::new(lab, &order, &job, &is_wanted)?.run(&mut order, &job, secret)?;
        let speeds: Vec<_> = parts.iter().map(|(_, (ready, _))| ready.speed).collect();
        for warning in warnings::underlay::of(&order.plan, &speeds) {
            note(format!("warning: {warning}"));
        }
        let member = |(part, (step, answers))| {
            let switches = order.plan.switches.iter().map(|it| it.name.clone()).enumerate();
            let own = switches.filter(|&(switch, _)| order.plan.placement.part_of(switch) == part);
            Member::new(step, answers, Key::new(&secret)?, own.collect())
        };
        let members = parts.into_iter().enumerate().map(member).collect::<Result<_>>()?;
        let head = Arc::new(Head::new(lab, order.plan, members, epoch_us)?);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let result = runtime.block_on(head.serve(owner));
        owner.close();
        head.remove_parts();
        result
    })
}

/// Starting, serving and stopping.
impl Head {
    fn new(lab: &Lab, plan: Plan, members: Vec<Member>, epoch_us: u64) -> Result<Self> {
        (0..plan.switches.len()).try_for_each(|it| fs::create_dir(lab.switch_directory(it)))?;
        let (parts, (is_up, controller, losses)) =
            (plan.placement.parts.clone(), Default::default());
        let (lab, plan) = (lab.clone(), Mutex::new(plan));
        Ok(Self { lab, plan, parts, members, epoch_us, is_up, controller, losses })
    }

    async fn serve(self: &Arc<Self>, owner: &mut Owner) -> Result<()> {
        let (lab, plan) = (self.lab.clone(), lock(&self.plan).clone());
        let (mut requests, has_controller) = (rpc::serve(&lab.directory())?, plan.has_controller);
        let (mut terminate, head) = (signal(SignalKind::terminate())?, Arc::downgrade(self));
        thread::spawn(move || Self::beat(&head));
        // It asks the switches through this same loop.
        let (head, (sender, mut begun)) = (self.clone(), tokio::sync::oneshot::channel());
        let check = move || head.members.iter().try_for_each(Member::require_up);
        thread::spawn(move || sender.send(converge::begin(&lab, &plan, check)));
        let mut controller: Option<Service> = None;
        loop {
            if let Some(controller) = &mut controller {
                controller.restart_if_dead(&self.lab, &self.events());
                *lock(&self.controller) = Some(controller.status());
            }
            tokio::select! {
                Some((request, reply)) = requests.recv() => {
                    let head = self.clone();
                    thread::spawn(move || reply.send(head.answer(request)));
                }
                result = &mut begun, if !begun.is_terminated() => {
                    result??;
                    self.is_up.store(true, Ordering::Relaxed);
                    let start = || Service::start(&self.lab, "controller", self.lab.controller_directory());
                    controller = has_controller.then(start).transpose()?;
                    owner.tell(&StartResult::Forwarding)?;
                }
                result = owner.abandoned() => return result,
                () = tokio::time::sleep(HEARTBEAT / 5), if has_controller => {}
                _ = terminate.recv() => return Ok(()),
            }
        }
    }

    fn remove_parts(&self) {
        self.is_up.store(false, Ordering::Relaxed);
        self.on_all(|_, member| member.close());
        let deadline = Instant::now() + REMOVAL_TIME;
        self.members.iter().for_each(|member| member.await_end(deadline));
    }

    fn events(&self) -> EventLog {
        EventLog::in_directory(&self.lab.directory())
    }

    /// Does `work` for all parts at once.
    fn on_all<T: Send>(&self, work: impl Fn(usize, &Member) -> T + Sync) -> Vec<T> {
        thread::scope(|scope| {
            let (work, members) = (&work, self.members.iter().enumerate());
            let threads = Vec::from_iter(members.map(|(at, it)| scope.spawn(move || work(at, it))));
            let join = |it: thread::ScopedJoinHandle<'_, T>| it.join();
            threads
                .into_iter()
                .map(join)
                .map(|it| it.unwrap_or_else(|it| std::panic::resume_unwind(it)))
                .collect()
        })
    }

    /// Watches the parts, and counts what one had sent and another has not received a little later.
    fn beat(head: &Weak<Self>) -> Option<()> {
        loop {
            sleep(HEARTBEAT);
            let head = head.upgrade()?;
            let before = head.on_all(|_, member| member.poll(&head.lab));
            sleep(IN_FLIGHT);
            let after = head.on_all(|_, member| member.poll(&head.lab));
            for (from, counts) in before.iter().enumerate() {
                for (&to, &[sent, _]) in counts.iter().flatten() {
                    if let Some([_, received]) = after[to].as_ref().and_then(|it| it.get(&from)) {
                        let mut losses = lock(&head.losses);
                        let lost = losses.0.entry([from, to]).or_default();
                        *lost = sent.saturating_sub(*received).max(*lost);
                    }
                }
            }
        }
    }
}

/// The requests of commands.
impl Head {
    fn answer(&self, request: Request) -> Result<Value> {
        if !matches!(request, Request::Relay(..)) {
            ensure!(self.is_up.load(Ordering::Relaxed), "it is starting, or going down");
        }
        match request {
            Request::Describe => return Ok(json!(self.describe())),
            Request::Relay(switch, _) | Request::SetRunning { switch, .. } => {
                let part = *self.parts.get(switch).context("no such switch")?;
                return self.members[part].ask(&request);
            }
            Request::SetState { cables, state, toward } => {
                self.set_state(&cables, state, toward)?
            }
            Request::SetLink { ref cables, change, from } => {
                self.set_link(cables, change, from, &request)?
            }
            Request::ResetCpu => {
                let ask = |_, it: &Member| (it.state() == PartState::Up).then(|| it.ask(&request));
                self.on_all(ask).into_iter().flatten().try_for_each(|answer| answer.map(drop))?;
                let mut losses = lock(&self.losses);
                losses.1 = losses.0.values().sum();
            }
            Request::Processes | Request::SetStateAt { .. } => bail!("only a part is asked that"),
        }
        Ok(Value::Null)
    }

    fn describe(&self) -> LabState {
        self.on_all(|_, it| (it.state() == PartState::Up).then(|| it.poll(&self.lab)));
        let reports: Vec<Processes> = self.members.iter().map(Member::processes).collect();
        let parts: Vec<_> = self.members.iter().map(Member::status).collect();
        let daemon = |(switch, &part): (usize, &usize)| match reports[part].daemons.get(switch) {
            Some(daemon) if parts[part].state == PartState::Up => daemon.clone(),
            _ => DaemonStatus { state: DaemonState::Down, pid: None, restarts: 0, last_exit: None },
        };
        let is_drained = |(switch, &part): (usize, &usize)| {
            reports[part].drained.get(switch).is_some_and(|&is_drained| is_drained)
        };
        let loads = reports.iter().map(|report| report.cpu);
        let losses = lock(&self.losses).clone();
        LabState {
            daemons: self.parts.iter().enumerate().map(daemon).collect(),
            drained: self.parts.iter().enumerate().map(is_drained).collect(),
            link_engine: ServiceStatus {
                pid: None,
                restarts: reports.iter().map(|report| report.link_engine.restarts).sum(),
            },
            controller: *lock(&self.controller),
            epoch_us: self.epoch_us,
            cpu: loads.reduce(|a, b| a.worst(b)).unwrap_or_default(),
            parts,
            underlay_losses: losses.0.values().sum::<u64>() - losses.1,
            plan: lock(&self.plan).clone(),
        }
    }

    /// The parts that a cable touches, and that are not lost. All of those must answer.
    fn parts_at(&self, plan: &Plan, cable: usize) -> Result<Vec<usize>> {
        let ports = plan.cables.get(cable).context("no such link")?.ports();
        let mut parts: Vec<usize> = ports.map(|port_id| self.parts[port_id.switch]).collect();
        parts.dedup();
        if parts.iter().any(|&part| self.members[part].state() != PartState::Lost) {
            parts.retain(|&part| self.members[part].state() != PartState::Lost);
        }
        parts.iter().try_for_each(|&part| self.members[part].require_up()).map(|()| parts)
    }

    fn set_state(&self, cables: &[usize], state: CableState, toward: Option<usize>) -> Result<()> {
        let mut plan = lock(&self.plan);
        for &cable in cables {
            let parts = self.parts_at(&plan, cable)?;
            let time = time::now() + time::nanos(NOTICE);
            if let [only] = parts[..] {
                let request = Request::SetState { cables: vec![cable], state, toward };
                self.members[only].ask(&request)?;
            } else {
                let ask = |part, member: &Member| {
                    let time_ns = member.clock().not_before(time);
                    let request = Request::SetStateAt { cable, state, toward, time_ns };
                    parts.contains(&part).then(|| member.ask(&request))
                };
                self.on_all(ask).into_iter().flatten().try_for_each(|answer| answer.map(drop))?;
            }
            (plan.cables[cable].state, plan.cables[cable].toward) = (state, toward);
            if parts.len() > 1 {
                self.events().record(&Event { time_us: time / 1000, ..plan.state_event(cable) });
            }
        }
        Ok(())
    }

    /// Every part hears of the change, since the longest round trip sets the balancers' timers.
    fn set_link(
        &self,
        cables: &[usize],
        change: LinkOverrides,
        from: Option<Node>,
        request: &Request,
    ) -> Result<()> {
        let mut plan = lock(&self.plan);
        let is_there = |member: &&Member| member.state() != PartState::Lost;
        self.members.iter().filter(is_there).try_for_each(Member::require_up)?;
        let mut changed = plan.clone();
        for &index in cables {
            self.parts_at(&plan, index)?;
            changed.cables[index].change(change, from);
            let two_way = Delay(plan.cables[index].longest_two_way(&changed.cables[index]));
            for port_id in plan.cables[index].ports().filter(|_| plan.underlay(index).is_some()) {
                // A switch that is down gets the new settings when it starts.
                let request = api::Request::ExpectDelay { port: port_id.port, two_way };
                let _ = self.lab.ask_switch::<()>(port_id.switch, &request);
            }
        }
        let answers = self.on_all(|_, member| is_there(&member).then(|| member.ask(request)));
        *plan = changed;
        plan.measure_round_trip();
        tcp_buffers::size(&mut plan)?;
        answers.into_iter().flatten().try_for_each(|answer| answer.map(drop))
    }
}
