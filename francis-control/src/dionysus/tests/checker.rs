//! Switches that finish operations in a random order, and a judge of every state that they pass
//! through. It follows frames through the rules, and shares no logic with the schedulers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::dionysus::*;
use crate::random::Random;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Violation {
    Blackhole,
    Loop,
    /// Frames do not go where the steering rule that marked them meant.
    Mixed,
    Overload,
    Memory,
    /// A flow has less room than it sends, and no limiter to match.
    Limiter,
    Unfinished,
}

type Loads = BTreeMap<(usize, usize), f64>;

/// Frames that left under an earlier steering rule, and the rules that they expect.
struct Straggler {
    flow: usize,
    label: Label,
    path: Vec<usize>,
    rules: Vec<Hops>,
    since: usize,
}

pub struct Checker {
    pub network: Network,
    pub update: Update,
    pub installed: Installed,
    /// Flows that lost a rule in a restart, until they are steered again.
    damaged: BTreeSet<usize>,
    stragglers: Vec<Straggler>,
    /// Each flow's earlier shares, whose frames are still on the links.
    undrained: Vec<Vec<Vec<Share>>>,
    clock: usize,
}

fn loads(shares: &[Share]) -> Loads {
    let mut loads = Loads::new();
    for Share { path, rate } in shares {
        path.windows(2).for_each(|hop| *loads.entry((hop[0], hop[1])).or_default() += *rate as f64);
    }
    loads
}

impl Checker {
    pub fn new(network: Network, update: Update, installed: Installed) -> Self {
        let (damaged, stragglers, undrained) = Default::default();
        Self { network, update, installed, damaged, stragglers, undrained, clock: 0 }
    }

    /// The switch comes back empty, long after any frame was sent. Its own flows are routed over
    /// the paths that they had.
    pub fn restart(&mut self, switch: usize) {
        self.stragglers.clear();
        self.installed.rules.retain(|key, _| key.switch != switch);
        self.installed.steering.retain(|&flow, _| self.update.flows[flow].ingress != switch);
        let crosses = |rule: &Steering| rule.shares.iter().any(|at| at.path.contains(&switch));
        let hit = self.installed.steering.iter().filter(|(_, rule)| crosses(rule));
        self.damaged.extend(hit.map(|(&flow, _)| flow));
    }

    /// Runs to the end, or until so many operations are in force. Returns the flows limited.
    pub fn run(
        &mut self,
        kind: Kind,
        options: Options,
        random: &mut Random,
        stop_after: usize,
    ) -> Result<Vec<usize>, Violation> {
        let mut scheduler =
            Scheduler::new(kind, &self.network, &self.update, &self.installed, options).unwrap();
        self.undrained = vec![Vec::new(); self.update.flows.len()];
        let (first_loads, first_rules) = (self.link_loads(), self.rule_counts());
        let totals = |flow: &Flow| Share::total(&flow.current).min(Share::total(&flow.target));
        let sent: Vec<u64> = self.update.flows.iter().map(totals).collect();
        // One queue for each switch and for each drain; and confirmations on their way back.
        let mut queues: BTreeMap<usize, VecDeque<_>> = BTreeMap::new();
        let (mut confirmations, mut applied) = (Vec::new(), 0);
        while applied < stop_after {
            for (id, operation) in scheduler.poll() {
                let queue = operation.change().map_or(1000 + id.0 as usize, |(switch, _)| switch);
                queues.entry(queue).or_default().push_back((id, operation, self.clock));
            }
            queues.retain(|_, queue| !queue.is_empty());
            let choices = queues.len() + confirmations.len();
            if choices == 0 {
                let is_done = scheduler.is_finished() && self.is_at_target();
                return if is_done {
                    Ok(scheduler.rate_limited_flows())
                } else {
                    Err(Violation::Unfinished)
                };
            }
            assert!(!scheduler.is_finished() && applied < 20_000);
            let choice = random.modulo(choices);
            let Some(queue) = queues.values_mut().nth(choice) else {
                scheduler.done(confirmations.swap_remove(choice - queues.len()));
                continue;
            };
            let (id, operation, issued) = queue.pop_front().unwrap();
            self.apply(&operation, issued, &sent)?;
            self.check_forwarding()?;
            self.check_resources(&first_loads, &first_rules)?;
            confirmations.push(id);
            applied += 1;
        }
        Ok(scheduler.rate_limited_flows())
    }

    fn apply(
        &mut self,
        operation: &Operation,
        issued: usize,
        sent: &[u64],
    ) -> Result<(), Violation> {
        self.clock += 1;
        match operation {
            &Operation::Steer { flow, ref labels, ref shares, limit, .. } => {
                let total = Share::total(shares);
                assert!(labels.len() <= 32 && labels.iter().all(|(label, _)| label.number < 8192));
                if limit.map_or(total < sent[flow], |limit| limit != total) {
                    return Err(Violation::Limiter);
                }
                if !self.damaged.remove(&flow) {
                    for (label, path, _) in self.follow(flow)? {
                        let rule = |&switch| self.rule(flow, switch, label).cloned().unwrap();
                        let rules = path.iter().map(rule).collect();
                        self.stragglers.push(Straggler {
                            flow,
                            label,
                            path,
                            rules,
                            since: self.clock,
                        });
                    }
                }
                let before =
                    std::mem::replace(&mut self.update.flows[flow].current, shares.clone());
                self.undrained[flow].push(before);
            }
            Operation::Drain { flow, paths } => {
                self.stragglers
                    .retain(|frames| frames.since > issued || !paths.contains(&frames.path));
                flow.iter().for_each(|&flow| self.undrained[flow].clear());
            }
            Operation::Put { switch, next, .. } => {
                assert!(next.iter().all(|&(next, _)| self.network.link(*switch, next).is_some()));
            }
            Operation::Remove { .. } => {}
        }
        self.installed.apply(operation);
        Ok(())
    }

    fn rule(&self, flow: usize, switch: usize, label: Label) -> Option<&Hops> {
        let egress = self.update.flows[flow].egress;
        let find = |label| self.installed.rules.get(&RuleKey { switch, egress, label });
        find(label).or_else(|| find(Label { version: 0, ..label }))
    }

    /// Every way that a frame entering now can take, with the traffic on it.
    fn follow(&self, flow: usize) -> Result<Vec<(Label, Vec<usize>, f64)>, Violation> {
        let Flow { ingress, egress, .. } = self.update.flows[flow];
        let steering = self.installed.steering.get(&flow).filter(|rule| rule.limit != Some(0));
        let Some(Steering { labels, shares, .. }) = steering else { return Ok(Vec::new()) };
        let unit = Share::total(shares) as f64 / labels.iter().map(|at| at.1).sum::<u64>() as f64;
        let enter = |&(label, weight): &(Label, u64)| (label, vec![ingress], unit * weight as f64);
        let (mut open, mut ways): (Vec<_>, _) = (labels.iter().map(enter).collect(), Vec::new());
        while let Some((label, path, rate)) = open.pop() {
            let at = path[path.len() - 1];
            let hops = self.rule(flow, at, label).ok_or(Violation::Blackhole)?;
            let sum: u64 = hops.iter().map(|hop| hop.1).sum();
            for &(next, weight) in hops {
                if path.contains(&next) {
                    return Err(Violation::Loop);
                }
                open.push((
                    label,
                    [&path[..], &[next]].concat(),
                    rate * weight as f64 / sum as f64,
                ));
            }
            match (hops.is_empty(), at == egress) {
                (true, true) => ways.push((label, path, rate)),
                (false, false) => {}
                _ => return Err(Violation::Blackhole),
            }
        }
        Ok(ways)
    }

    fn check_flow(&self, flow: usize) -> Result<(), Violation> {
        let mut unexplained = loads(&self.installed.steering[&flow].shares);
        for (_, path, rate) in self.follow(flow)? {
            path.windows(2)
                .for_each(|hop| *unexplained.entry((hop[0], hop[1])).or_default() -= rate);
        }
        if unexplained.values().any(|rate| rate.abs() > 1e-3) {
            Err(Violation::Mixed)
        } else {
            Ok(())
        }
    }

    fn check_forwarding(&self) -> Result<(), Violation> {
        let sound = self.installed.steering.keys().filter(|flow| !self.damaged.contains(flow));
        sound.copied().try_for_each(|flow| self.check_flow(flow))?;
        for Straggler { flow, label, path, rules, .. } in &self.stragglers {
            for (&switch, expected) in path.iter().zip(rules) {
                if self.rule(*flow, switch, *label).ok_or(Violation::Blackhole)? != expected {
                    return Err(Violation::Mixed);
                }
            }
        }
        Ok(())
    }

    fn link_loads(&self) -> Loads {
        let mut total = Loads::new();
        for (flow, earlier) in self.update.flows.iter().zip(&self.undrained) {
            let mut most = loads(&flow.current);
            for (link, load) in earlier.iter().flat_map(|shares| loads(shares)) {
                let most = most.entry(link).or_default();
                *most = most.max(load);
            }
            most.into_iter().for_each(|(link, load)| *total.entry(link).or_default() += load);
        }
        total
    }

    fn rule_counts(&self) -> Vec<usize> {
        let count = |switch| self.installed.rules.keys().filter(|key| key.switch == switch).count();
        (0..self.network.switches()).map(count).collect()
    }

    fn check_resources(&self, first_loads: &Loads, first_rules: &[usize]) -> Result<(), Violation> {
        for (link, load) in self.link_loads() {
            let capacity = self.network.link(link.0, link.1).and_then(|link| link.capacity);
            let first = first_loads.get(&link).copied().unwrap_or(0.0);
            if capacity.is_some_and(|capacity| load > first.max(capacity as f64)) {
                return Err(Violation::Overload);
            }
        }
        let is_over = |(switch, used)| used > self.network.memory(switch).max(first_rules[switch]);
        if self.rule_counts().into_iter().enumerate().any(is_over) {
            Err(Violation::Memory)
        } else {
            Ok(())
        }
    }

    /// Every flow is on its target in the update's mode, with no limiter and no spare rule.
    fn is_at_target(&self) -> bool {
        let mut rules_in_use = BTreeSet::new();
        for (index, flow) in self.update.flows.iter().enumerate() {
            let steering = self.installed.steering.get(&index);
            let ways = self.follow(index);
            if flow.goal == Goal::Untouched && ways.is_err() {
                return true;
            }
            for (label, path, _) in ways.unwrap_or_default() {
                rules_in_use
                    .extend(path.into_iter().map(|switch| (switch, flow.egress, label.number)));
            }
            let is_ruled = |rule: &Steering| {
                let is_tunnel = rule.labels[0].0.version == 0;
                let is_in_mode = is_tunnel == (self.update.mode == Mode::Tunnel);
                rule.limit.is_none() && is_in_mode && self.check_flow(index).is_ok()
            };
            let is_there = loads(&flow.current) == loads(&flow.target);
            let is_right = match flow.goal {
                Goal::Untouched => true,
                Goal::Steered if !flow.target.is_empty() => {
                    is_there && steering.is_some_and(is_ruled)
                }
                _ => is_there && steering.is_none(),
            };
            if !is_right {
                return false;
            }
        }
        rules_in_use.len() == self.installed.rules.len()
    }
}
