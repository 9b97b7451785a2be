//! Draws the faults of each round. They follow from the seed alone, never from how the lab took them.

use std::collections::VecDeque;
use std::time::Duration;

use francis_control::apps::routing::policy::Metrics;
use francis_control::random::Random;
use serde_json::{Value, json};

use crate::lab::{CableState, End, Node, Plan};

const MAX_FAULTS: u64 = 5;
const MAX_PAUSE: Duration = Duration::from_millis(600);
const FLOWS: usize = 4;

pub enum Fault {
    Cut {
        cable: usize,
        state: CableState,
        toward: Option<usize>,
    },
    /// The cable fails and works in turn, for each of these times.
    Flap {
        cable: usize,
        state: CableState,
        times: Vec<Duration>,
    },
    Loss(usize),
    Stop(usize),
    Kill(usize),
    KillController,
    /// An update, with the contents of its file.
    Update(Value),
    Drain(usize),
}

pub struct FaultGenerator<'a> {
    plan: &'a Plan,
    random: Random,
    /// The hosts of the flows that updates move.
    pub flows: Vec<[usize; 2]>,
}

impl<'a> FaultGenerator<'a> {
    /// There must be two hosts, all connected.
    pub fn new(plan: &'a Plan, mut random: Random) -> Self {
        let hosts = random.sample((0..plan.hosts.len()).collect(), FLOWS + 1);
        Self { plan, random, flows: hosts.array_windows().copied().collect() }
    }

    /// Each fault and the pause after it. A third of the pauses are 0, so that reactions overlap.
    pub fn round(&mut self) -> Vec<(Fault, Duration)> {
        let count = self.random.within(&(1..=MAX_FAULTS));
        let mut next = || {
            let pause = self.random.time_below(MAX_PAUSE);
            (self.fault(), if self.random.chance(1.0 / 3.0) { Duration::ZERO } else { pause })
        };
        (0..count).map(|_| next()).collect()
    }

    fn fault(&mut self) -> Fault {
        let (plan, random) = (self.plan, &mut self.random);
        let (cable, switch) = (random.below(plan.cables.len()), random.below(plan.switches.len()));
        // Only odd switches die, so that the others live long enough to show a leak.
        let victim =
            if switch | 1 < plan.switches.len() { switch | 1 } else { switch.saturating_sub(1) };
        let state = if random.chance(0.5) { CableState::Down } else { CableState::Blackhole };
        match random.below(12) {
            0..=2 => Fault::Cut { cable, state, toward: None },
            3 => {
                let ends: Vec<usize> =
                    plan.cables[cable].ports().map(|port_id| port_id.switch).collect();
                let toward = (ends.len() == 2).then(|| ends[random.below(2)]);
                Fault::Cut { cable, state: CableState::Blackhole, toward }
            }
            4 => {
                let count = 2 * random.within(&(2..=5));
                let times = (0..count).map(|_| random.time_below(Duration::from_millis(80)));
                Fault::Flap { cable, state, times: times.collect() }
            }
            5 => Fault::Loss(cable),
            6 => Fault::Stop(victim),
            7 if plan.has_controller && random.chance(0.3) => Fault::KillController,
            7 => Fault::Kill(victim),
            8 => Fault::Drain(switch),
            _ => Fault::Update(self.update()),
        }
    }

    fn update(&mut self) -> Value {
        // Two paths together might loop in WCMP.
        let (mode, most) = if self.random.chance(0.5) { ("tunnel", 2) } else { ("wcmp", 1) };
        let (ends, policy) = (self.flows.clone(), &self.plan.policy);
        // What a policy is sure to refuse would test nothing.
        let mode = if policy.forbids_paths() { "tunnel" } else { mode };
        let is_allowed = |path: &Vec<&str>| {
            let metrics =
                Metrics { len: path.len().saturating_sub(1) as u16, ..Metrics::default() };
            policy.evaluate(path, metrics).is_some()
        };
        let flow = |(index, hosts): (usize, [usize; 2])| {
            let mut paths: Vec<_> =
                (0..self.random.below(most + 2).min(most)).map(|_| self.path(hosts)).collect();
            paths.dedup();
            paths.retain(is_allowed);
            let target: Vec<_> =
                paths.iter().map(|path| json!({"path": path, "rate": "1kbit"})).collect();
            let [from, to] = hosts.map(|host| &self.plan.hosts[host].name);
            json!({"name": format!("f{index}"), "from": from, "to": to, "split": "connection", "target": target})
        };
        let flows: Vec<Value> = ends.into_iter().enumerate().map(flow).collect();
        json!({"version": 1, "mode": mode, "switch_delay": {"default": "20ms"}, "flows": flows})
    }

    /// A search that sometimes goes deep first, so that not every path is a shortest one.
    fn path(&mut self, hosts: [usize; 2]) -> Vec<&'a str> {
        let (plan, random) = (self.plan, &mut self.random);
        let [from, to] = hosts.map(|host| plan.cables[host].a.switch);
        let (mut seen, mut open) = (vec![false; plan.switches.len()], VecDeque::from([vec![from]]));
        while let Some(path) = if random.chance(0.2) { open.pop_back() } else { open.pop_front() } {
            let here = path[path.len() - 1];
            if here == to {
                return path.iter().map(|&switch| plan.name(Node::Switch(switch))).collect();
            }
            if !std::mem::replace(&mut seen[here], true) {
                for port_id in random.sample(plan.ports(here).collect(), usize::MAX) {
                    if let End::Switch(far) = plan.far_end(port_id)
                        && !seen[far.switch]
                    {
                        open.push_back([&path[..], &[far.switch]].concat());
                    }
                }
            }
        }
        Vec::new()
    }
}

impl Fault {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Cut { toward: Some(_), .. } => "one-way",
            Self::Cut { state: CableState::Down, .. } => "link-down",
            Self::Cut { .. } => "blackhole",
            Self::Flap { .. } => "flap",
            Self::Loss(_) => "loss",
            Self::Stop(_) => "node-down",
            Self::Kill(_) | Self::KillController => "kill",
            Self::Update(_) => "update",
            Self::Drain(_) => "drain",
        }
    }

    pub fn describe(&self, plan: &Plan) -> String {
        let name = |switch: usize| plan.name(Node::Switch(switch));
        let place = match *self {
            Self::Cut { cable, .. } | Self::Flap { cable, .. } | Self::Loss(cable) => {
                let cable = &plan.cables[cable];
                format!("{} {}", name(cable.a.switch), plan.name(cable.b.node()))
            }
            Self::Stop(switch) | Self::Kill(switch) | Self::Drain(switch) => {
                name(switch).to_owned()
            }
            Self::KillController => "controller".to_owned(),
            Self::Update(ref file) => file["mode"].as_str().unwrap_or_default().to_owned(),
        };
        format!("{} {place}", self.kind())
    }
}
