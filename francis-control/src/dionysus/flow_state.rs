//! One flow on its way from the current state to the target: its rate on each path, and its rules.

use std::collections::BTreeMap;

use super::residual::{Amounts, Residual, Resource};
use super::{Flow, Goal, Hops, Label, Mode, Share, wcmp};

/// A flow's label rules, by switch and label.
pub type Rules = BTreeMap<(usize, Label), Hops>;

/// A flow's traffic on one path of the current state, the target, or both.
#[derive(Debug)]
pub struct Subflow {
    pub path: Vec<usize>,
    /// The path's links that exist, as indices into the flow's links.
    pub links: Vec<usize>,
    /// The label of the path's tunnel.
    pub label: Label,
}

/// One flow's rates, by subflow, and rules. Once a move has begun, these are the values after it.
#[derive(Debug)]
pub struct FlowState {
    pub mode: Mode,
    pub ingress: usize,
    pub egress: usize,
    /// Whether the flow returns to routing, so that its target has no rules.
    pub to_routing: bool,
    pub subflows: Vec<Subflow>,
    pub links: Vec<Resource>,
    pub rates: Vec<u64>,
    pub target: Vec<u64>,
    pub rules: Rules,
    /// For WCMP: the label in force, or one with no rules.
    pub label: Label,
    /// What the flow sends, in bit/s. If its rates add up to less, it needs a rate limiter.
    pub demand: u64,
    /// Whether its frames lack these labels: it is routed, is in the other mode, or lost a rule.
    pub is_foreign: bool,
    /// Whether the flow's frames are split at every hop.
    pub is_spread: bool,
    /// Whether the flow needs no further move.
    pub is_settled: bool,
    /// Whether the flow can stop anywhere between its current rates and its target.
    pub is_divisible: bool,
}

impl FlowState {
    /// A flow with no rules or labels yet.
    pub fn new(mode: Mode, flow: &Flow, now: &[Share], residual: &Residual) -> Self {
        let target = if flow.goal == Goal::Untouched { now } else { &flow.target };
        let mut by_path: BTreeMap<&[usize], [u64; 2]> = BTreeMap::new();
        for (side, shares) in [now, target].into_iter().enumerate() {
            for share in shares.iter().filter(|share| share.rate > 0) {
                by_path.entry(&share.path).or_default()[side] += share.rate;
            }
        }
        let links_of = |path: &[usize]| -> Vec<Resource> {
            path.windows(2).filter_map(|hop| residual.link(hop[0], hop[1])).collect()
        };
        let mut links: Vec<Resource> = by_path.keys().flat_map(|path| links_of(path)).collect();
        links.sort_unstable();
        links.dedup();
        let sub = |path: &&[usize]| Subflow {
            path: path.to_vec(),
            links: links_of(path)
                .iter()
                .filter_map(|link| links.binary_search(link).ok())
                .collect(),
            label: Label::NOWHERE,
        };
        Self {
            mode,
            ingress: flow.ingress,
            egress: flow.egress,
            to_routing: flow.goal == Goal::Routed || target.is_empty(),
            subflows: by_path.keys().map(sub).collect(),
            links,
            rates: by_path.values().map(|rates| rates[0]).collect(),
            target: by_path.values().map(|rates| rates[1]).collect(),
            rules: Rules::new(),
            label: Label::NOWHERE,
            demand: Share::total(now).min(Share::total(target)),
            is_foreign: true,
            is_spread: false,
            is_settled: false,
            is_divisible: false,
        }
    }

    /// The subflows that have traffic at these rates.
    pub fn used<'a>(&'a self, rates: &'a [u64]) -> impl Iterator<Item = (&'a Subflow, u64)> {
        self.subflows.iter().zip(rates.iter().copied()).filter(|&(_, rate)| rate > 0)
    }

    pub fn splits(&self, rates: &[u64]) -> wcmp::Splits {
        wcmp::splits(self.used(rates).map(|(sub, rate)| (&sub.path[..], rate)))
    }

    /// For each subflow, the higher of its rate and its target.
    pub fn union(&self) -> Vec<u64> {
        self.rates.iter().zip(&self.target).map(|(&now, &target)| now.max(target)).collect()
    }

    /// Whether rules can carry the old and new paths at once, with no loop and no dead link.
    pub fn can_divide(&self) -> bool {
        let union = self.union();
        let is_whole = |(sub, _): (&Subflow, u64)| sub.links.len() + 1 == sub.path.len();
        if self.to_routing || !self.used(&union).all(is_whole) {
            return false;
        }
        match self.mode {
            Mode::Tunnel => self.used(&union).count() <= Label::MAX_SPLIT,
            Mode::Wcmp => {
                let splits = self.splits(&union);
                wcmp::looping_switch(&splits).or(wcmp::crowded_switch(&splits)).is_none()
            }
        }
    }

    /// How the load on each of the flow's links differs between two sets of rates. One change at
    /// the ingress moves all subflows, so a link that an old and a new path share counts once.
    pub fn shift(&self, from: &[u64], to: &[u64]) -> Amounts {
        let mut shift: Amounts = self.links.iter().map(|&link| (link, 0)).collect();
        for (sub, (&from, &to)) in self.subflows.iter().zip(from.iter().zip(to)) {
            sub.links.iter().for_each(|&link| shift[link].1 += i128::from(to) - i128::from(from));
        }
        shift
    }

    /// The change of load on each link that the rest of the move will cause.
    pub fn remaining(&self) -> Amounts {
        self.shift(&self.rates, &self.target)
    }

    /// Whether the flow holds capacity or memory that its target does not need.
    pub fn has_excess(&self) -> bool {
        let is_over = self.rates.iter().zip(&self.target).any(|(now, target)| now > target);
        is_over || self.rules.keys().any(|&(_, label)| !self.is_target_label(label))
    }

    pub fn is_target_label(&self, label: Label) -> bool {
        !self.to_routing
            && match self.mode {
                Mode::Tunnel => self.used(&self.target).any(|(sub, _)| sub.label == label),
                Mode::Wcmp => label.number == self.label.number,
            }
    }

    /// Algorithm 5 for one flow: the rates that give up what the target does not need, or `None` if
    /// it has nothing to give. WCMP needs new rules even for lower rates, at the switches that
    /// `has_room` is asked about. If they do not fit, the flow stops.
    pub fn cut(&self, has_room: impl FnOnce(Vec<usize>) -> bool) -> Option<Vec<u64>> {
        let stopped = vec![0; self.subflows.len()];
        if !self.has_excess() {
            return (self.mode == Mode::Wcmp && !self.rules.is_empty()).then_some(stopped);
        }
        if self.to_routing {
            return Some(stopped);
        }
        let kept = |(sub, (&now, &target)): (&Subflow, (&u64, &u64))| match self.mode {
            Mode::Tunnel if self.unbuilt(sub).next().is_some() => 0,
            _ => now.min(target),
        };
        let rates: Vec<u64> =
            self.subflows.iter().zip(self.rates.iter().zip(&self.target)).map(kept).collect();
        Some(if has_room(self.lacking(&rates)) { rates } else { stopped })
    }

    /// The switches that have no rule yet for a subflow's tunnel.
    pub fn unbuilt<'a>(&'a self, sub: &'a Subflow) -> impl Iterator<Item = usize> {
        sub.path.iter().copied().filter(|&switch| !self.rules.contains_key(&(switch, sub.label)))
    }
}

/// The traffic that differs between two sets of rates.
pub fn distance(from: &[u64], to: &[u64]) -> u64 {
    from.iter().zip(to).map(|(from, &to)| from.abs_diff(to)).sum()
}
