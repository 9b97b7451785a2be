//! Carries out a scheduler's operations on real switches. Each switch does its own one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use francis_control::dionysus::{
    Goal, Hops, Label, OpId, Operation, Outcome, Record, Scheduler, Share, Steering,
};
use francis_switch::api::control::{Backlog, Change, Control, LabelRule};
use serde::{Deserialize, Serialize};

use super::view::{is_same, label_key};
use super::{Site, Task};
use crate::text::counted;

/// How many flows' old paths are watched at a time.
const WATCHERS: usize = 8;
/// No queue and link together hold a frame for longer.
const MAX_BACKLOG: Duration = Duration::from_secs(60);

/// How far an update has got.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub changes_done: usize,
    pub flows_done: Vec<String>,
    pub flows_left: Vec<String>,
}

impl Progress {
    /// The message that tells the user why the update stopped, and how far it got.
    pub fn stopped_by(&self, cause: &str) -> String {
        let (done, all) = (self.flows_done.len(), self.flows_done.len() + self.flows_left.len());
        format!(
            "{cause}. By then {done} of {} had arrived, after {}. The rules are consistent: run the command again to finish",
            counted(all, "flow"),
            counted(self.changes_done, "rule change")
        )
    }
}

pub struct Driver<'a> {
    pub site: &'a Site,
    pub task: &'a Task,
    /// For each switch: the time added to each change. It may be empty.
    pub delays: &'a [Duration],
    pub progress: &'a Mutex<Progress>,
}

impl Driver<'_> {
    /// After a failure it starts nothing more. Whatever has been done by then is consistent.
    pub fn run(&self, mut scheduler: Scheduler) -> Result<Outcome> {
        let Task { network, update, installed, .. } = self.task;
        let moving = update.flows.iter().filter(|flow| flow.goal != Goal::Untouched);
        self.update_progress(|progress| {
            progress.flows_left = moving.map(|flow| flow.name.clone()).collect()
        });
        for (&flow, steering) in &installed.steering {
            self.record_arrival(flow, Some(steering));
        }
        let (start, has_failed, mut timeline) =
            (Instant::now(), AtomicBool::new(false), Vec::new());
        let dilation = self.site.dilation;
        let elapsed = move || dilation.to_network(start.elapsed());
        let (finished, results) = mpsc::channel();
        thread::scope(|scope| {
            let worker = || {
                let (queue, operations) = mpsc::channel::<(OpId, Operation)>();
                let (finished, has_failed) = (finished.clone(), &has_failed);
                scope.spawn(move || {
                    for (id, operation) in
                        operations.iter().take_while(|_| !has_failed.load(Ordering::Relaxed))
                    {
                        let began = elapsed();
                        let delay = operation.change().and_then(|(at, _)| self.delays.get(at));
                        sleep(dilation.to_wall(delay.copied().unwrap_or_default()));
                        let result = self.execute(&operation);
                        has_failed.fetch_or(result.is_err(), Ordering::Relaxed);
                        let _ = finished
                            .send(result.map(|()| {
                                (id, Record { operation, start: began, end: elapsed() })
                            }));
                    }
                });
                queue
            };
            let (mut workers, mut under_way) = (BTreeMap::new(), 0);
            loop {
                for (id, operation) in scheduler.poll() {
                    let watcher = network.switches() + id.0 as usize % WATCHERS;
                    let key = operation.change().map_or(watcher, |(switch, _)| switch);
                    // A worker that has gone has left its failure in `results`.
                    let _ = workers.entry(key).or_insert_with(worker).send((id, operation));
                    under_way += 1;
                }
                if under_way == 0 {
                    ensure!(scheduler.is_finished(), "the scheduler is stuck");
                    return Ok(());
                }
                let (id, record) = results.recv()??;
                scheduler.done(id);
                timeline.push(record);
                under_way -= 1;
            }
        })?;
        self.update_progress(|progress| progress.flows_done.append(&mut progress.flows_left));
        Ok(Outcome::new(network, update, installed, timeline, elapsed()))
    }

    pub fn execute(&self, operation: &Operation) -> Result<()> {
        let (site, task) = (self.site, self.task);
        let put = |flow: usize, egress: usize, label: Label, next: &Hops| {
            Change::Put(LabelRule {
                key: label_key(site, egress, label),
                flow: task.update.flows[flow].name.clone(),
                next: next.iter().map(|&(peer, weight)| (site.id(peer), weight)).collect(),
                by_packet: task.specs[flow].by_packet,
            })
        };
        match *operation {
            Operation::Drain { ref paths, .. } => return await_backlogs(site, paths),
            Operation::Put { switch, flow, egress, label, ref next } => {
                site.ask(switch, Control::Change(vec![put(flow, egress, label, next)]))?
            }
            Operation::Remove { switch, egress, label, .. } => site.ask(
                switch,
                Control::Change(vec![Change::Remove(label_key(site, egress, label))]),
            )?,
            Operation::Steer { switch, flow, egress, ref labels, ref shares, limit, ref rule } => {
                let steering = Steering { labels: labels.clone(), shares: shares.clone(), limit };
                let steering = Some(&steering).filter(|_| !labels.is_empty());
                self.set_fallbacks(egress, labels, shares)?;
                let change = match steering {
                    Some(steering) => Change::Steer(task.flow_rule(site, flow, steering)?),
                    None => Change::Release(task.update.flows[flow].name.clone()),
                };
                let first = rule.iter().map(|(label, next)| put(flow, egress, *label, next));
                site.ask::<()>(switch, Control::Change(first.chain([change]).collect()))?;
                self.record_arrival(flow, steering);
            }
        }
        self.update_progress(|progress| progress.changes_done += 1);
        Ok(())
    }

    /// Under a policy that forbids paths, tells each switch of the tunnels what lies behind their packets.
    pub fn set_fallbacks(
        &self,
        egress: usize,
        labels: &[(Label, u64)],
        shares: &[Share],
    ) -> Result<()> {
        let (fabric, mut changes) = (&self.task.fabric, BTreeMap::<_, Vec<_>>::new());
        for (&(label, _), Share { path, .. }) in
            labels.iter().zip(shares).filter(|_| fabric.policy.forbids_paths())
        {
            let is_reached =
                |&hop: &usize| hop == 0 || fabric.network.link(path[hop - 1], path[hop]).is_some();
            for hop in (0..path.len().saturating_sub(1)).take_while(is_reached) {
                let change = Change::Fallback(
                    label_key(self.site, egress, label),
                    fabric.path_prefix(&path[..=hop]),
                );
                changes.entry(path[hop]).or_default().push(change);
            }
        }
        changes
            .into_iter()
            .try_for_each(|(switch, changes)| self.site.ask(switch, Control::Change(changes)))
    }

    fn record_arrival(&self, index: usize, steering: Option<&Steering>) {
        let flow = &self.task.update.flows[index];
        let is_there = |now: &Steering| {
            flow.goal == Goal::Steered && now.limit.is_none() && is_same(&now.shares, &flow.target)
        };
        if steering.is_none_or(is_there) {
            self.update_progress(|Progress { flows_done, flows_left, .. }| {
                flows_done.extend(flows_left.extract_if(.., |name| *name == flow.name));
            });
        }
    }

    fn update_progress(&self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.progress.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

/// Returns when the frames that are on these paths now have left them: it follows them link by link.
/// A switch that does not answer has lost its frames.
pub fn await_backlogs(site: &Site, paths: &[Vec<usize>]) -> Result<()> {
    let backlogs = |&[from, to]: &[usize; 2]| {
        site.ask::<Vec<Backlog>>(from, Control::Backlog(site.id(to))).unwrap_or_default()
    };
    for hop in 0..paths.iter().map(Vec::len).max().unwrap_or(0) {
        let links: BTreeSet<[usize; 2]> =
            paths.iter().filter_map(|path| path.array_windows().nth(hop).copied()).collect();
        let deadline = Instant::now() + site.dilation.to_wall(MAX_BACKLOG);
        for (link, marks) in links.iter().map(|link| (link, backlogs(link))).collect::<Vec<_>>() {
            // A count that has fallen is that of a switch that has started again.
            let is_behind = |(now, mark): (&Backlog, &Backlog)| {
                now.gone < mark.queued && now.queued >= mark.queued
            };
            let mut now = marks.clone();
            while now.iter().zip(&marks).any(is_behind) {
                ensure!(
                    Instant::now() < deadline,
                    "a queue of {} does not drain",
                    site.switches[link[0]].name
                );
                sleep(Duration::from_millis(1));
                now = backlogs(link);
            }
        }
    }
    Ok(())
}
