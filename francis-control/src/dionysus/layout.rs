//! The rules that carry a flow at given rates: tunnels (Table 1), or WCMP versions (Algorithm 1).

use super::flow_state::{FlowState, Rules};
use super::rules::reduce;
use super::{Hops, Label, Mode, Operation, Share};

#[derive(Debug, Default)]
pub struct Layout {
    pub labels: Vec<(Label, u64)>,
    pub rules: Rules,
}

/// The rule changes of one move, in the order that keeps it consistent.
#[derive(Debug)]
pub struct Move {
    pub puts: Vec<Operation>,
    pub steer: Operation,
    /// The paths that lose traffic or rules.
    pub drain: Vec<Vec<usize>>,
    pub removes: Vec<Operation>,
    /// The switch of each new rule, including the rule in `steer`.
    pub added: Vec<usize>,
}

/// A tunnel's rule at each of its switches.
pub fn tunnel(path: &[usize]) -> impl Iterator<Item = (usize, Hops)> {
    let next = |place: usize| path.get(place + 1).map(|&next| (next, 1)).into_iter().collect();
    path.iter().enumerate().map(move |(place, &switch)| (switch, next(place)))
}

impl FlowState {
    pub fn layout(&self, rates: &[u64]) -> Layout {
        if self.to_routing && rates == self.target {
            return Layout::default();
        }
        if rates.iter().all(|&rate| rate == 0) {
            return Layout { labels: vec![(Label::NOWHERE, 1)], rules: Rules::new() };
        }
        match self.mode {
            Mode::Tunnel => self.tunnels(rates),
            Mode::Wcmp => self.version(rates),
        }
    }

    fn tunnels(&self, rates: &[u64]) -> Layout {
        let mut layout = Layout::default();
        for (sub, rate) in self.used(rates) {
            layout.labels.push((sub.label, rate));
            layout.rules.extend(tunnel(&sub.path).map(|(at, hops)| ((at, sub.label), hops)));
        }
        reduce(&mut layout.labels);
        layout
    }

    fn version(&self, rates: &[u64]) -> Layout {
        let splits = self.splits(rates);
        let shared = self.label.any_version();
        let in_force = |(&switch, hops): (&usize, &Hops)| {
            let keys = [(switch, self.label), (switch, shared)];
            let (&key, rule) = keys.iter().find_map(|key| self.rules.get_key_value(key))?;
            (rule == hops).then(|| (key, hops.clone()))
        };
        if let Some(rules) = splits.iter().map(in_force).collect() {
            return Layout { labels: vec![(self.label, 1)], rules };
        }
        let label = Label { version: if self.label.version == 1 { 2 } else { 1 }, ..self.label };
        let place = |(switch, hops): (usize, Hops)| {
            // Line 5: a lone next hop serves every version, so later moves can leave it alone.
            let is_free = self.rules.get(&(switch, shared)).is_none_or(|rule| *rule == hops);
            ((switch, if hops.len() <= 1 && is_free { shared } else { label }), hops)
        };
        Layout { labels: vec![(label, 1)], rules: splits.into_iter().map(place).collect() }
    }

    /// The switch of each rule that these rates need and the flow does not have.
    pub fn lacking(&self, rates: &[u64]) -> Vec<usize> {
        if self.mode == Mode::Tunnel && !self.to_routing {
            return self.used(rates).flat_map(|(sub, _)| self.unbuilt(sub)).collect();
        }
        let rules = self.layout(rates).rules.into_keys();
        rules.filter(|key| !self.rules.contains_key(key)).map(|(switch, _)| switch).collect()
    }

    /// Adds the rules of the target's tunnels, ahead of any move.
    pub fn build(&mut self, flow: usize) -> Vec<Operation> {
        let rules = self.layout(&self.target).rules;
        self.add(rules).into_iter().map(|rule| self.put(flow, rule)).collect()
    }

    /// Records `rates` as the flow's rates, and returns the operations that install them.
    pub fn move_to(&mut self, flow: usize, rates: Vec<u64>) -> Move {
        let Layout { labels, rules } = self.layout(&rates);
        let (mode, egress) = (self.mode, self.egress);
        let is_kept = |key: &(usize, Label)| {
            rules.contains_key(key) || (mode == Mode::Tunnel && self.is_target_label(key.1))
        };
        let old: Vec<_> = self.rules.keys().copied().filter(|key| !is_kept(key)).collect();
        let drain = self.paths_to_drain(&rates, !old.is_empty());
        self.rules.retain(|key, _| old.binary_search(key).is_err());

        let mut new = self.add(rules);
        let added = new.iter().map(|&((switch, _), _)| switch).collect();
        let at_ingress = new.iter().position(|&((switch, _), _)| switch == self.ingress);
        let rule = at_ingress.filter(|_| mode == Mode::Wcmp).map(|place| new.remove(place));
        if let (Mode::Wcmp, Some(&(label, _))) = (mode, labels.first())
            && label != Label::NOWHERE
        {
            self.label = label;
        }

        let total: u64 = rates.iter().sum();
        self.is_settled = rates == self.target;
        let shares = self.used(&rates).map(|(sub, rate)| Share { path: sub.path.clone(), rate });
        let steer = Operation::Steer {
            switch: self.ingress,
            flow,
            egress,
            labels,
            shares: shares.collect(),
            limit: (!self.is_settled && total < self.demand.max(1)).then_some(total),
            rule: rule.map(|((_, label), hops)| (label, hops)),
        };
        (self.rates, self.is_foreign, self.is_spread) = (rates, false, mode == Mode::Wcmp);
        self.is_divisible = !self.is_settled && self.can_divide();
        let remove =
            |(switch, label)| Operation::Remove { switch, flow: Some(flow), egress, label };
        let puts = new.into_iter().map(|rule| self.put(flow, rule)).collect();
        Move { puts, steer, drain, removes: old.into_iter().map(remove).collect(), added }
    }

    fn paths_to_drain(&self, rates: &[u64], loses_rules: bool) -> Vec<Vec<usize>> {
        let drops_labels = self.is_foreign || self.to_routing;
        let subflows = self.subflows.iter().zip(self.rates.iter().zip(rates));
        let losing = subflows.filter(|&(_, (&old, &new))| new < old || (drops_labels && old > 0));
        let paths: Vec<_> = losing.map(|(sub, _)| sub.path.clone()).collect();
        if self.is_spread && (loses_rules || !paths.is_empty()) {
            return super::wcmp::ways(&self.splits(&self.rates));
        }
        paths
    }

    /// Records the rules, and returns those that are new.
    fn add(&mut self, rules: Rules) -> Vec<((usize, Label), Hops)> {
        let new: Vec<_> =
            rules.into_iter().filter(|(key, _)| !self.rules.contains_key(key)).collect();
        self.rules.extend(new.iter().cloned());
        new
    }

    fn put(&self, flow: usize, ((switch, label), next): ((usize, Label), Hops)) -> Operation {
        Operation::Put { switch, flow, egress: self.egress, label, next }
    }
}
