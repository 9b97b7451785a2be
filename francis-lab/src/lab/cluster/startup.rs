//! Starts a part on every node of the job. If one fails, all are removed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{IpAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::messages::{Connect, Failure, Order, PREFIX, Prepare, Ready, Start, Started};
use super::part;
use crate::failure::BadInput;
use crate::lab::Lab;
use crate::slurm::{self, Allocation};

/// How long a part gets to remove itself, before Slurm is left to end it.
pub const REMOVAL_TIME: Duration = Duration::from_secs(10);
/// The longest that a part may take for one exchange. It may build plug-ins, or start a thousand switches.
const EXCHANGE_TIME: Duration = Duration::from_secs(900);

/// The `srun` of one part.
pub struct Step {
    pub node: String,
    srun: Child,
    log: PathBuf,
}

impl Step {
    /// Why the part has ended, if it has.
    pub fn ended(&mut self) -> Option<String> {
        let status = self.srun.try_wait().ok()??;
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        Some(slurm::last_error(&log).unwrap_or_else(|| format!("its part ended with {status}")))
    }

    /// Tells the part to remove itself.
    pub fn close(&mut self) {
        self.srun.stdin = None;
    }

    /// Kills `srun` if it still runs at the deadline.
    pub fn await_end(&mut self, deadline: Instant) {
        while self.ended().is_none() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(10));
        }
        let _ = self.srun.kill().and_then(|()| self.srun.wait());
    }
}

/// The parts while they start. Dropping this removes them.
pub struct Startup<'a> {
    steps: Vec<Step>,
    /// Each part's lines, and then `None`.
    lines: Receiver<(usize, Option<String>)>,
    is_wanted: &'a dyn Fn() -> bool,
}

impl<'a> Startup<'a> {
    pub fn new(
        lab: &Lab,
        order: &Order,
        allocation: &Allocation,
        is_wanted: &'a dyn Fn() -> bool,
    ) -> Result<Self> {
        let (sender, lines) = mpsc::channel();
        let mut startup = Self { steps: Vec::new(), lines, is_wanted };
        for (index, (node, _)) in allocation.nodes.iter().enumerate() {
            let log = lab.directory().join(format!("part{index}.log"));
            let mut command = slurm::step(allocation.job, node);
            command.arg(&order.program.path).args([part::COMMAND, "--lab", &lab.to_string()]);
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(&log)?);
            let mut srun = command.spawn().map_err(|it| slurm::cannot_start(&command, &it))?;
            let (output, sender) = (srun.stdout.take().context("no pipe")?, sender.clone());
            startup.steps.push(Step { node: node.clone(), srun, log });
            thread::spawn(move || {
                let lines = BufReader::new(output).lines().map_while(Result::ok);
                let own = lines.filter_map(|line| Some(line.strip_prefix(PREFIX)?.to_owned()));
                own.map(Some).chain([None]).try_for_each(|line| sender.send((index, line)))
            });
        }
        Ok(startup)
    }

    /// Takes the parts through their three exchanges, and completes the plan with what they report.
    pub fn run(
        mut self,
        order: &mut Order,
        allocation: &Allocation,
        key: [u8; 32],
    ) -> Result<Vec<(Step, (Ready, Started))>> {
        let addresses = allocation.nodes.iter().map(resolve).collect::<Result<Vec<_>>>()?;
        let ready: Vec<Ready> = self.exchange(|part| {
            let mut order = order.clone();
            order.plan.placement.own = Some(part);
            Prepare { order, addresses: addresses.clone(), key }
        })?;
        let underlay: Vec<IpAddr> = ready.iter().map(|it| it.underlay).collect();
        // Ids have 24 bits. A random start keeps a lab apart from others, and from the cluster's own.
        let first_id = (1 << 22) + (getrandom::u32()? >> 10);
        let measured: Vec<BTreeMap<usize, Duration>> =
            self.exchange(|_| Connect { underlay: underlay.clone(), first_id })?;
        let latency = |a: usize, b: usize| {
            *measured[a].get(&b).min(measured[b].get(&a)).unwrap_or(&Duration::ZERO)
        };
        let (plan, parts) = (&mut order.plan, 0..ready.len());
        plan.placement.latencies =
            parts.clone().map(|a| parts.clone().map(|b| latency(a, b)).collect()).collect();
        plan.has_ipv6 = ready.iter().all(|it| it.has_ipv6);
        if !order.has_own_cc {
            plan.tcp.cc.clone_from(&ready[0].default_cc);
        }
        plan.measure_round_trip();
        let started = self.exchange(|_| Start {
            latencies: plan.placement.latencies.clone(),
            cc: plan.tcp.cc.clone(),
            has_ipv6: plan.has_ipv6,
        })?;
        Ok(self.steps.drain(..).zip(ready.into_iter().zip(started)).collect())
    }

    /// Sends each part its message, and returns their answers. The first failure ends the wait, since
    /// it may be the cause of the others.
    fn exchange<M: Serialize, A: DeserializeOwned>(
        &mut self,
        message: impl Fn(usize) -> M,
    ) -> Result<Vec<A>> {
        for (part, step) in self.steps.iter_mut().enumerate() {
            let line = serde_json::to_string(&message(part))? + "\n";
            // If the part has ended, its output says so.
            let _ = step.srun.stdin.as_mut().context("no pipe")?.write_all(line.as_bytes());
        }
        let (mut answers, deadline) = (BTreeMap::new(), Instant::now() + EXCHANGE_TIME);
        while let Some(late) = (0..self.steps.len()).find(|part| !answers.contains_key(part)) {
            ensure!((self.is_wanted)(), "interrupted");
            ensure!(Instant::now() < deadline, "{} does not answer", self.steps[late].node);
            let Ok((part, line)) = self.lines.recv_timeout(Duration::from_millis(50)) else {
                continue;
            };
            let step = &mut self.steps[part];
            let answer = match line {
                Some(line) => serde_json::from_str::<Result<A, Failure>>(&line)?,
                None => {
                    step.srun.wait()?;
                    Err(Failure { message: step.ended().unwrap_or_default(), is_bad_input: false })
                }
            };
            let answer = answer.map_err(|Failure { message, is_bad_input }| {
                let message = format!("on {}: {message}", step.node);
                if is_bad_input { BadInput(message).into() } else { anyhow!(message) }
            });
            answers.insert(part, answer?);
        }
        Ok(answers.into_values().collect())
    }
}

impl Drop for Startup<'_> {
    fn drop(&mut self) {
        self.steps.iter_mut().for_each(Step::close);
        let deadline = Instant::now() + REMOVAL_TIME;
        self.steps.iter_mut().for_each(|step| step.await_end(deadline));
    }
}

fn resolve((name, address): &(String, String)) -> Result<IpAddr> {
    let found = (address.as_str(), 0).to_socket_addrs().ok();
    let best = found.and_then(|all| all.map(|it| it.ip()).min_by_key(IpAddr::is_ipv6));
    best.with_context(|| format!("cannot find the address of {name}, which Slurm calls {address}"))
}
