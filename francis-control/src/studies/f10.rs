//! F10 in the simulator: the path inflation of local rerouting (section 7.5), and what pushback costs.

use std::collections::BTreeMap;

use francis_common::balance::{PortSet, salted};
use francis_common::detour::Detours;
use francis_common::{Port, SwitchId};
use serde::Serialize;

use crate::apps::f10::{Neighbours, Pushback};
use crate::random::Random;
use crate::sim::{Figures, LIMIT, Model, Network, Scenario, Stalled};
use crate::topology::{Shape, Topology};

/// The simulator's packets have room for more failure groups than a real header.
pub const MAX_GROUPS: usize = 64;

/// Forwards packets by the data plane's own decision, with no pushback.
pub struct Walker {
    switches: Vec<Neighbours>,
    /// For each switch's ports: the link, the far switch and its port.
    ends: Vec<Vec<(usize, SwitchId, Port)>>,
    live: Vec<PortSet>,
    /// The detour tables of all switches, for one destination at a time.
    tables: (SwitchId, Vec<Option<Detours<MAX_GROUPS>>>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Walk {
    pub path: Vec<SwitchId>,
    pub is_delivered: bool,
    /// The level of the first switch that could not go on down.
    pub turned_at: Option<u8>,
}

impl Walker {
    pub fn new(shape: Shape, topology: &Topology) -> Self {
        let ids = (0..shape.switches() as u16).map(SwitchId);
        let mut switches: Vec<_> = ids.filter_map(|id| Neighbours::new(shape, id)).collect();
        let mut ends = vec![Vec::new(); switches.len()];
        for (index, link) in topology.links.iter().enumerate() {
            let [a, b] = [link.a, link.b].map(|id| (id, Port(ends[at(id)].len() as u16)));
            for [(near, port), (far, far_port)] in [[a, b], [b, a]] {
                ends[at(near)].push((index, far, far_port));
                switches[at(near)].learn(port, far);
            }
        }
        let tables = (SwitchId(0), vec![None; switches.len()]);
        let mut walker = Self { switches, ends, live: Vec::new(), tables };
        walker.fail(&[], &[]);
        walker
    }

    /// Makes exactly these links and switches dead from now on.
    pub fn fail(&mut self, links: &[usize], switches: &[SwitchId]) {
        let live = |ends: &Vec<(usize, SwitchId, Port)>| {
            let ports = (0..).map(Port).zip(ends);
            let works = ports
                .filter(|(_, (link, far, _))| !links.contains(link) && !switches.contains(far));
            works.map(|(port, _)| port).collect()
        };
        self.live = self.ends.iter().map(live).collect();
    }

    /// Gives up after 255 hops, as a packet's TTL would.
    pub fn walk(&mut self, from: SwitchId, to: SwitchId, flow: u32) -> Walk {
        if std::mem::replace(&mut self.tables.0, to) != to {
            self.tables.1.fill(None);
        }
        let (mut here, mut arrival, mut failed) = (from, PortSet::default(), 0);
        let mut walk = Walk { path: vec![from], is_delivered: false, turned_at: None };
        while here != to && walk.path.len() < 255 {
            let switch = &self.switches[at(here)];
            let detours = self.tables.1[at(here)]
                .get_or_insert_with(|| switch.detours(to, PortSet::default()));
            let (ports, known) = detours.choose(failed, arrival, self.live[at(here)]);
            if ports.is_empty() {
                return walk;
            }
            walk.turned_at = walk.turned_at.or((known != 0).then_some(switch.own.level()));
            let (_, far, port) =
                self.ends[at(here)][ports.pick(salted(flow, here.0.into())).index()];
            (here, arrival, failed) = (far, PortSet::only(port), known);
            walk.path.push(here);
        }
        Walk { is_delivered: here == to, ..walk }
    }
}

/// The path inflation of the packets that met a dead link on their way down.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Inflation {
    pub packets: u64,
    pub detoured: u64,
    /// How many of all packets were dropped. Some may have had no path at all.
    pub dropped: u64,
    pub extra_hops_mean: Option<f64>,
    /// The share that took the fewest extra hops which the tree allows for their first failure.
    pub minimal_share: Option<f64>,
    /// How many packets took each number of extra hops.
    pub extra_hops: BTreeMap<usize, u64>,
}

/// Random links, and random switches other than edges, as in section 7.2.
pub fn failures(
    shape: Shape,
    topology: &Topology,
    [links, switches]: [usize; 2],
    random: &mut Random,
) -> (Vec<usize>, Vec<SwitchId>) {
    let inner = (shape.width() as u16..shape.switches() as u16).map(SwitchId).collect();
    (random.sample((0..topology.links.len()).collect(), links), random.sample(inner, switches))
}

/// Like [`failures`], but never only roots, whose failure needs no pushback.
pub fn failures_under_roots(
    shape: Shape,
    topology: &Topology,
    counts: [usize; 2],
    seed: u64,
) -> (Vec<usize>, Vec<SwitchId>) {
    let mut random = Random::new(seed);
    loop {
        let (links, switches) = failures(shape, topology, counts, &mut random);
        let is_root = |&id: &SwitchId| at(id) >= usize::from(shape.top) * shape.width();
        if switches.is_empty() || !links.is_empty() || !switches.iter().all(is_root) {
            return (links, switches);
        }
    }
}

/// Sends packets between random edge switches under each of 100 sets of that many links and switches.
pub fn inflation(shape: Shape, counts: [usize; 2], seed: u64) -> Inflation {
    const SETS: usize = 100;
    const PACKETS_IN_SET: usize = 4000;
    let topology = Topology::of_shape(shape);
    let (mut walker, mut random) = (Walker::new(shape, &topology), Random::new(seed));
    let (mut result, mut minimal) = (Inflation::default(), 0);
    let edges: Vec<SwitchId> = shape.edges().collect();
    for _ in 0..SETS {
        let (links, switches) = failures(shape, &topology, counts, &mut random);
        walker.fail(&links, &switches);
        let destinations = random.sample(edges.clone(), 40);
        for (&to, packet) in
            destinations.iter().flat_map(|to| (0..PACKETS_IN_SET / 40).map(move |n| (to, n)))
        {
            let from = edges[random.below(edges.len())];
            let walk = walker.walk(from, to, random.word() as u32 ^ packet as u32);
            result.packets += 1;
            result.dropped += u64::from(!walk.is_delivered);
            if let Some(level) = walk.turned_at.filter(|_| walk.is_delivered) {
                let extra = walk.path.len() - 1 - shape.distance(from, to);
                *result.extra_hops.entry(extra).or_default() += 1;
                result.detoured += 1;
                minimal += u64::from(extra <= if shape.is_skewed || level == 1 { 2 } else { 4 });
            }
        }
    }
    let total: u64 = result.extra_hops.iter().map(|(&hops, count)| hops as u64 * count).sum();
    let mean = |sum: u64| (result.detoured > 0).then(|| sum as f64 / result.detoured as f64);
    Inflation { extra_hops_mean: mean(total), minimal_share: mean(minimal), ..result }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct PushbackCost {
    #[serde(flatten)]
    pub figures: Figures,
    pub pushback_messages: u64,
    /// How many switches keep a block and do not pass it on.
    pub switches_with_state: usize,
}

pub fn network(shape: Shape, topology: &Topology, model: Model) -> Network<Pushback> {
    let first = Neighbours::new(shape, SwitchId(0));
    let create =
        move |id| Neighbours::new(shape, id).or(first.clone()).map(|at| Pushback::new(at, true));
    Network::new(topology, model, move |id| create(id).expect("every tree has a switch 0"))
}

/// Runs pushback for the scenario's failures.
pub fn spread(shape: Shape, scenario: &Scenario) -> Result<PushbackCost, Stalled> {
    let mut network = network(shape, &scenario.topology, scenario.model.clone());
    network.settle(LIMIT)?;
    let counts = |network: &Network<Pushback>| -> BTreeMap<_, _> {
        network.reactors().map(|(id, reactor)| (id, reactor.application.messages())).collect()
    };
    let before = counts(&network);
    scenario.fail(&mut network);
    network.settle(LIMIT)?;
    Ok(PushbackCost {
        figures: Figures::of(&network),
        pushback_messages: counts(&network).iter().map(|(id, count)| count - before[id]).sum(),
        switches_with_state: network
            .reactors()
            .filter(|(_, at)| at.application.holds_state())
            .count(),
    })
}

/// The paper's Figure 4: four levels of 6-port switches, drawn with three subtrees under the roots.
/// The link from u to v fails, and then instead all of v.
pub fn figure_4(is_skewed: bool) -> Result<[PushbackCost; 2], Stalled> {
    let shape = Shape { half: 3, top: 3, pods: 3, is_skewed };
    let topology = Topology::of_shape(shape);
    let v = SwitchId(shape.width() as u16);
    let link = topology.links.iter().position(|link| link.a == v);
    let calm = Scenario::new(topology, Model { loss: 0.0, ..Model::default() }, 0, 0);
    let cut = Scenario { failed_links: link.into_iter().collect(), ..calm.clone() };
    Ok([spread(shape, &cut)?, spread(shape, &Scenario { failed_switches: vec![v], ..calm })?])
}

fn at(id: SwitchId) -> usize {
    id.0.into()
}
