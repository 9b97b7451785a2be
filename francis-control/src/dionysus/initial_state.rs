//! Works out where an update starts, from whatever is on the switches: which rules each flow uses,
//! which are left over, and what is free. The paper's controller never loses track of them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::flow_state::FlowState;
use super::layout::tunnel;
use super::residual::Residual;
use super::{
    Goal, Hops, Installed, Label, Mode, Network, Operation, Refusal, RuleKey, Share, Steering,
    Update, refusal, wcmp,
};

#[derive(Debug)]
pub struct InitialState {
    pub states: Vec<FlowState>,
    /// The free resources as they will be after the clean-up.
    pub residual: Residual,
    /// Batches that remove the rules of no flow. Each must finish before anything else starts.
    pub clean_up: Vec<Vec<Operation>>,
}

impl InitialState {
    /// Refuses an update that is not valid.
    pub fn new(network: &Network, update: &Update, installed: &Installed) -> Result<Self, Refusal> {
        let initial = Self::of_any_load(network, update, installed)?;
        refusal::check_links(network, update, installed)?;
        Ok(initial)
    }

    /// Accepts a target that oversubscribes links.
    pub fn of_any_load(
        network: &Network,
        update: &Update,
        installed: &Installed,
    ) -> Result<Self, Refusal> {
        refusal::check_flows(network, update, installed)?;
        let mut residual = Residual::new(network);
        let mut numbers = LabelAllocator::new(update, installed);
        let mut states = Vec::with_capacity(update.flows.len());
        for (index, (flow, now)) in update.now(installed).enumerate() {
            let mut state = FlowState::new(update.mode, flow, now, &residual);
            let steering = installed.steering.get(&index);
            if let Some(steering) = steering {
                adopt_rules(&mut state, steering, installed);
            }
            state.is_settled = flow.goal == Goal::Untouched || is_at_target(&state, steering);
            if !state.is_settled {
                state.is_divisible = state.can_divide();
                numbers.label(&mut state).ok_or_else(|| {
                    let egress = network.name(flow.egress);
                    let cause = format!(
                        "old and new paths to {egress} need over {} labels (move fewer at once)",
                        Label::NOWHERE.number
                    );
                    Refusal::of_flow(update, index, &cause)
                })?;
            }
            let load = state.shift(&vec![0; state.subflows.len()], &state.rates);
            let rules = residual.rules(state.rules.keys().map(|&(switch, _)| switch));
            for (resource, amount) in load.into_iter().chain(rules) {
                residual.free[resource] -= amount;
            }
            states.push(state);
        }
        residual.tolerate_overloads();
        check_memory(network, update, &states)?;
        Ok(Self { clean_up: clean_up(&states, installed), states, residual })
    }
}

fn is_at_target(state: &FlowState, steering: Option<&Steering>) -> bool {
    state.rates == state.target
        && steering.map_or(state.to_routing, |steering| {
            let is_sound = !state.is_foreign && state.lacking(&state.target).is_empty();
            !state.to_routing && steering.limit.is_none() && is_sound
        })
}

/// Gives a flow the installed rules that its frames meet, and their labels if they are reusable.
fn adopt_rules(state: &mut FlowState, steering: &Steering, installed: &Installed) {
    if steering.limit.is_some() {
        state.demand = state.target.iter().sum();
    }
    let (egress, rules) = (state.egress, &mut state.rules);
    // Whether the rule is as wanted, or `None` if it is missing.
    let mut take = |switch, label, wanted: Hops| {
        let (key, found) = installed.lookup(RuleKey { switch, egress, label })?;
        let ends = |hops: &Hops| hops.iter().map(|&(next, _)| next).collect::<BTreeSet<_>>();
        let is_right = ends(found) == ends(&wanted);
        rules.insert((switch, key.label), if is_right { wanted } else { found.clone() });
        Some(is_right)
    };
    if let [(label @ Label { version: 1.., .. }, _)] = steering.labels[..] {
        let shares = steering.shares.iter().map(|share| (&share.path[..], share.rate));
        let faults = wcmp::splits(shares).into_iter().map(|(at, hops)| take(at, label, hops));
        // With a rule missing, old frames could fall through to a new rule for any version.
        let is_whole = faults.filter(|&is_right| is_right != Some(true)).count() == 0;
        (state.is_spread, state.is_foreign) = (true, !is_whole || state.mode != Mode::Wcmp);
        if !state.is_foreign {
            state.label = label;
        }
        return;
    }
    for (&(label, _), Share { path, .. }) in steering.labels.iter().zip(&steering.shares) {
        let wrong = tunnel(path).map(|(at, hops)| take(at, label, hops));
        let is_usable = wrong.filter(|&is_right| is_right == Some(false)).count() == 0;
        let sub = state.subflows.iter_mut().find(|sub| sub.path == *path);
        if let Some(sub) = sub.filter(|_| is_usable && state.mode == Mode::Tunnel) {
            sub.label = label;
        }
    }
    let labelled = state.subflows.iter().filter(|sub| sub.label != Label::NOWHERE).count();
    state.is_foreign = labelled != steering.labels.len();
}

/// Hands out label numbers that no rule names, so that none can be on a frame.
struct LabelAllocator {
    taken: HashSet<(usize, u16)>,
    next: HashMap<usize, u16>,
}

impl LabelAllocator {
    fn new(update: &Update, installed: &Installed) -> Self {
        let mut taken: HashSet<_> =
            installed.rules.keys().map(|key| (key.egress, key.label.number)).collect();
        for (&flow, steering) in &installed.steering {
            let egress = update.flows[flow].egress;
            taken.extend(steering.labels.iter().map(|(label, _)| (egress, label.number)));
        }
        Self { taken, next: HashMap::new() }
    }

    fn label(&mut self, state: &mut FlowState) -> Option<()> {
        let next = self.next.entry(state.egress).or_default();
        let mut fill = |label: &mut Label| {
            if *label == Label::NOWHERE {
                let is_free = |&number: &u16| !self.taken.contains(&(state.egress, number));
                label.number = (*next..Label::NOWHERE.number).find(is_free)?;
                *next = label.number + 1;
            }
            Some(())
        };
        match state.mode {
            _ if state.to_routing => Some(()),
            Mode::Wcmp => fill(&mut state.label),
            Mode::Tunnel => (state.subflows.iter_mut().zip(&state.target))
                .filter(|&(_, &target)| target > 0 || state.is_divisible)
                .try_for_each(|(sub, _)| fill(&mut sub.label)),
        }
    }
}

fn check_memory(network: &Network, update: &Update, states: &[FlowState]) -> Result<(), Refusal> {
    // For each switch: its rules in the end, and a flow that is to blame for some.
    let mut needs = vec![(0, None); network.switches()];
    for (index, (state, flow)) in states.iter().zip(&update.flows).enumerate() {
        let target = (!state.is_settled).then(|| state.layout(&state.target).rules);
        for &(switch, _) in target.as_ref().unwrap_or(&state.rules).keys() {
            let (rules, blamed) = &mut needs[switch];
            *rules += 1;
            *blamed = (flow.goal != Goal::Untouched).then_some(index).or(*blamed);
        }
    }
    for (switch, (rules, flow)) in needs.into_iter().enumerate() {
        let (name, memory) = (network.name(switch), network.memory(switch));
        if flow.is_some() && rules > memory {
            let message = format!(
                "the target oversubscribes the rule memory of {name}: {rules} rules in room for \
                 {memory} (raise rule_memory, or take a path off it, such as one of {:?})",
                update.flow_name(flow)
            );
            return Err(Refusal { flow, message });
        }
    }
    Ok(())
}

fn clean_up(states: &[FlowState], installed: &Installed) -> Vec<Vec<Operation>> {
    let mut claimed = HashSet::new();
    for FlowState { rules, egress, .. } in states {
        claimed.extend(rules.keys().map(|&(switch, label)| RuleKey {
            switch,
            egress: *egress,
            label,
        }));
    }
    let orphans: Vec<_> = installed.rules.keys().filter(|key| !claimed.contains(key)).collect();
    if orphans.is_empty() {
        return Vec::new();
    }
    // Frames of either version may still be on their way to an orphan, through rules in use.
    let numbers: HashSet<_> = orphans.iter().map(|key| (key.egress, key.label.number)).collect();
    let mut routes: BTreeMap<_, wcmp::Splits> = BTreeMap::new();
    for key in installed.rules.keys() {
        if numbers.contains(&(key.egress, key.label.number)) {
            for label in [1, 2].map(|version| Label { version, ..key.label }) {
                if let Some((_, hops)) = installed.lookup(RuleKey { label, ..*key }) {
                    routes.entry((key.egress, label)).or_default().insert(key.switch, hops.clone());
                }
            }
        }
    }
    let paths: BTreeSet<_> = routes.values().flat_map(wcmp::ways).collect();
    let remove = |&RuleKey { switch, egress, label }| Operation::Remove {
        switch,
        flow: None,
        egress,
        label,
    };
    vec![
        vec![Operation::Drain { flow: None, paths: paths.into_iter().collect() }],
        orphans.into_iter().map(remove).collect(),
    ]
}
