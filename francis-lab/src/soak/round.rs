//! One round: faults, convergence on what is left, repairs, and convergence on the whole.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use francis_control::config::link::LinkOverrides;
use francis_control::config::units::Loss;
use francis_switch::daemon::LOCK;
use francis_switch::lock::Lock;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::faults::Fault;
use crate::failure::is_bad_input;
use crate::lab::launch::report_of;
use crate::lab::{CableState, Lab, Node, Plan, Request, converge};

/// The time limit for convergence. It is far over the hold-down time of a flapping link.
const TIMEOUT: Duration = Duration::from_secs(20);

pub struct Round<'a> {
    pub lab: &'a Lab,
    /// As it was before any fault.
    pub plan: &'a Plan,
    pub faults: &'a [(Fault, Duration)],
}

impl Round<'_> {
    /// Returns the longer of the two waits for convergence.
    pub fn play(&self) -> Result<Duration> {
        let (broken, unfinished) = thread::scope(|scope| {
            let mut jobs = Vec::new();
            for (fault, pause) in self.faults {
                match fault {
                    // These take a while, and the faults that follow may cut them short.
                    Fault::Update(_) | Fault::Drain(_) => {
                        jobs.push((fault, scope.spawn(|| self.inject(fault))))
                    }
                    _ => self.inject(fault)?,
                }
                sleep(*pause);
            }
            let failed = |(fault, job): (_, thread::ScopedJoinHandle<'_, Result<()>>)| {
                job.join().is_ok_and(|result| result.is_err()).then_some(fault)
            };
            let unfinished: Vec<&Fault> = jobs.into_iter().filter_map(failed).collect();
            anyhow::Ok((self.converge().context("with the faults in place")?, unfinished))
        })?;
        let faults = self.faults.iter().map(|(fault, _)| fault);
        let (jobs, others): (Vec<_>, Vec<_>) = faults.partition(|it| matches!(it, Fault::Drain(_)));
        others.into_iter().try_for_each(|fault| self.repair(fault))?;
        let whole = self.converge().context("after the repairs")?;
        jobs.into_iter().try_for_each(|fault| self.repair(fault))?;
        for update in unfinished.into_iter().filter(|it| matches!(it, Fault::Update(_))) {
            match self.inject(update) {
                // Some settings, such as --rule-memory 0, allow no update.
                Err(error) if is_bad_input(&error) => tracing::warn!("{error:#}"),
                result => result.context("an update did not finish on a whole fabric")?,
            }
        }
        retry(|| self.check_flows()).context("after the repairs")?;
        retry(|| report_of(self.lab, &["pingall"]).map(drop)).context("after the repairs")?;
        Ok(broken.max(whole))
    }

    fn inject(&self, fault: &Fault) -> Result<()> {
        match *fault {
            Fault::Cut { cable, state, toward } => self.set_state(cable, state, toward),
            Fault::Flap { cable, state, ref times } => {
                for (&time, state) in times.iter().zip([state, CableState::Up].into_iter().cycle())
                {
                    self.set_state(cable, state, None)?;
                    sleep(time);
                }
                Ok(())
            }
            Fault::Loss(cable) => self.set_loss(cable, "2%".parse()?, None),
            Fault::Stop(switch) => self.lab.ask(&Request::SetRunning { switch, running: false }),
            Fault::Kill(switch) => end(Lock::owner(&self.lab.switch_directory(switch).join(LOCK))?),
            Fault::KillController => end(Lock::owner(
                &self.lab.controller_directory().join(crate::controller::site::LOCK),
            )?),
            Fault::Update(ref file) => self.update(file),
            Fault::Drain(switch) => {
                report_of(self.lab, &["drain", &self.plan.switches[switch].name]).map(drop)
            }
        }
    }

    fn repair(&self, fault: &Fault) -> Result<()> {
        match *fault {
            Fault::Cut { cable, .. } => self.set_state(cable, CableState::Up, None),
            Fault::Loss(index) => {
                let cable = &self.plan.cables[index];
                let restore = |from| self.set_loss(index, cable.leaving(from).loss, Some(from));
                [Node::Switch(cable.a.switch), cable.b.node()].into_iter().try_for_each(restore)
            }
            Fault::Stop(switch) => self.lab.ask(&Request::SetRunning { switch, running: true }),
            Fault::Drain(switch) => {
                report_of(self.lab, &["undrain", &self.plan.switches[switch].name]).map(drop)
            }
            Fault::Flap { .. } | Fault::Kill(_) | Fault::KillController | Fault::Update(_) => {
                Ok(())
            }
        }
        .with_context(|| format!("cannot undo {}", fault.describe(self.plan)))
    }

    fn set_state(&self, cable: usize, state: CableState, toward: Option<usize>) -> Result<()> {
        self.lab.ask(&Request::SetState { cables: vec![cable], state, toward })
    }

    fn set_loss(&self, cable: usize, loss: Loss, from: Option<Node>) -> Result<()> {
        let change = LinkOverrides { loss: Some(loss), ..LinkOverrides::default() };
        self.lab.ask(&Request::SetLink { cables: vec![cable], change, from })
    }

    fn update(&self, update: &Value) -> Result<()> {
        let file = tempfile::NamedTempFile::new()?;
        serde_json::to_writer(&file, update)?;
        report_of(self.lab, &["update".as_ref(), file.path()]).map(drop)
    }

    /// A controller must restore flows by itself. With none, the soak asks for that, as a user would.
    fn check_flows(&self) -> Result<()> {
        let words: &[&str] =
            if self.plan.has_controller { &["flows"] } else { &["flows", "--restore"] };
        let report = report_of(self.lab, words)?;
        let mut flows = ["flows", "lost"].iter().filter_map(|key| report[key].as_array()).flatten();
        match flows.find(|flow| flow["scheduled"] == false && !flow["problem"].is_null()) {
            Some(flow) => bail!("the flow {} is not restored: {}", flow["name"], flow["problem"]),
            None => Ok(()),
        }
    }

    /// Waits until every switch knows, from its links alone, what the lab is really like.
    fn converge(&self) -> Result<Duration> {
        let (start, state) = (Instant::now(), self.lab.state()?);
        retry(|| match converge::first_unconverged(self.lab, &state.plan, &state.running()) {
            Some(lack) => bail!("the fabric did not converge: {lack}"),
            None => Ok(()),
        })?;
        Ok(start.elapsed())
    }
}

/// The lock's owner is one of this lab's own processes, if it has one.
fn end(owner: Option<Pid>) -> Result<()> {
    Ok(owner.map_or(Ok(()), |pid| kill(pid, Signal::SIGKILL))?)
}

fn retry(attempt: impl Fn() -> Result<()>) -> Result<()> {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(10)),
            result => return result,
        }
    }
}
