//! The shallow spanning tree (FRANCIS, section 5.1 and Algorithm 4): builds a shortest path tree
//! from each of a few roots, moves each root to its tree's centre, and elects the shallowest.
//!
//! Only the searches use every link, and only they need rounds. The rest follows trees, and runs
//! with no synchronizer.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use francis_common::SwitchId;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

use super::centre::Centre;
use super::steps::later;
use super::{ConditionalBroadcast, Flood, Flooded, ShortestPathTree};
use crate::engine::{
    Aggregation, Algorithm, Engine, Instances, Ports, Run, Schedule, Synchronizer, Tree,
};

/// One switch's part of the shallowest tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shallow {
    pub root: SwitchId,
    /// This switch's distance from the root, in hops.
    pub depth: u32,
    /// The greatest depth of any switch.
    pub height: u32,
    pub tree: Tree,
    /// The roots that were tried, in rising order.
    pub candidates: Vec<SwitchId>,
}

pub struct ShallowTree {
    schedule: Schedule,
    flooding_ports: Ports,
    roots: usize,
    salt: u64,
    candidates: Vec<SwitchId>,
    /// The tree of each candidate.
    trees: Vec<Tree>,
    rounds: u32,
    gave_up: bool,
    stage: Stage,
}

enum Stage {
    Sampling(Aggregation<Vec<SwitchId>>),
    Searching(Run<ShortestPathTree>),
    Centring(Run<Centre>),
    Electing(Run<ConditionalBroadcast<Option<Bid>>>),
    Orienting(Run<Flood<()>>, Bid),
}

/// A candidate tree in the election. The least bid wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Bid {
    height: u32,
    centre: SwitchId,
    /// An index into the candidates.
    tree: u32,
}

impl ShallowTree {
    /// It tries `roots` roots, or all switches if those are fewer, and at least one. They depend
    /// only on the ids and on `salt`. It uses five job numbers, from the schedule's on.
    pub fn new(
        engine: &mut Engine,
        schedule: Schedule,
        flooding_tree: &Tree,
        roots: u16,
        salt: u64,
    ) -> Self {
        let sample = Aggregation::new(schedule.job, flooding_tree, vec![engine.place().id]);
        Self {
            schedule,
            flooding_ports: flooding_tree.ports(),
            roots: roots.max(1).into(),
            salt,
            candidates: Vec::new(),
            trees: Vec::new(),
            rounds: 0,
            gave_up: false,
            stage: Stage::Sampling(sample),
        }
    }

    /// Returns the tree, once.
    pub fn drive(&mut self, engine: &mut Engine) -> Option<Shallow> {
        loop {
            self.stage = match &mut self.stage {
                Stage::Sampling(sample) => {
                    let (roots, salt) = (self.roots, self.salt);
                    let sample = sample.drive(engine, |ids, _, more| {
                        ids.extend(more);
                        keep_least(ids, roots, salt);
                    })?;
                    self.search(engine, sample)
                }
                Stage::Searching(run) => {
                    let layers = finish(run, engine, &mut self.gave_up)?.map(|(_, layer)| layer);
                    self.rounds = run.rounds();
                    self.trees = layers.map(|layer| layer.unwrap_or_default().tree).collect();
                    self.centre(engine)
                }
                Stage::Centring(run) => {
                    let centre = engine.place().id;
                    let bids = finish(run, engine, &mut self.gave_up)?
                        .filter_map(|(tree, height)| Some(Bid { height: height?, centre, tree }));
                    self.elect(engine, bids.min())
                }
                Stage::Electing(run) => {
                    let winner = finish(run, engine, &mut self.gave_up)?.find_map(|(_, bid)| bid);
                    self.orient(engine, winner)
                }
                Stage::Orienting(run, Bid { height, centre, .. }) => {
                    let flooded = finish(run, engine, &mut self.gave_up)?.find_map(|(_, at)| at);
                    self.gave_up |= flooded.is_none();
                    let place = flooded.map(|Flooded { depth, tree, .. }| (depth, tree));
                    let (depth, tree) = place.unwrap_or_default();
                    let candidates = std::mem::take(&mut self.candidates);
                    return Some(Shallow {
                        root: *centre,
                        depth,
                        height: *height,
                        tree,
                        candidates,
                    });
                }
            };
        }
    }

    /// How many busy rounds the searches took. The other stages have no rounds.
    pub fn rounds(&self) -> u32 {
        self.rounds
    }

    /// Whether a run was stopped, or a neighbour broke the protocol. The tree is then of no use.
    pub fn gave_up(&self) -> bool {
        self.gave_up
    }

    fn search(&mut self, engine: &mut Engine, mut sample: Vec<SwitchId>) -> Stage {
        keep_least(&mut sample, self.roots, self.salt);
        sample.sort_unstable();
        let own = sample.iter().position(|&id| id == engine.place().id);
        let (all, ports) =
            (Instances::Everywhere(sample.len() as u32), engine.place().ports.clone());
        self.candidates = sample;
        Stage::Searching(Run::new(engine, later(self.schedule, 1), all, move |instance| {
            ShortestPathTree::new(own == Some(instance as usize), ports.clone())
        }))
    }

    fn centre(&self, engine: &mut Engine) -> Stage {
        let trees = self.trees.clone();
        let all = Instances::Everywhere(trees.len() as u32);
        Stage::Centring(Run::new(engine, self.without_rounds(2), all, move |instance| {
            Centre::new(trees.get(instance as usize).unwrap_or(&Tree::default()))
        }))
    }

    fn elect(&self, engine: &mut Engine, bid: Option<Bid>) -> Stage {
        let (ports, one) = (self.flooding_ports.clone(), Instances::Everywhere(1));
        Stage::Electing(Run::new(engine, self.without_rounds(3), one, move |_| {
            ConditionalBroadcast::new(
                bid,
                |own, heard| heard.into_iter().chain(*own).min(),
                |sent, best| best.is_some() && sent != Some(best),
                ports.clone(),
            )
        }))
    }

    fn orient(&mut self, engine: &mut Engine, winner: Option<Bid>) -> Stage {
        self.gave_up |= winner.is_none();
        let (id, one) = (engine.place().id, Instances::Everywhere(1));
        let winner = winner.unwrap_or(Bid { height: 0, centre: id, tree: u32::MAX });
        let ports = self.trees.get(winner.tree as usize).map(Tree::ports).unwrap_or_default();
        let create = move |_| Flood::new((winner.centre == id).then_some(()), ports.clone());
        Stage::Orienting(Run::new(engine, self.without_rounds(4), one, create), winner)
    }

    fn without_rounds(&self, job: u16) -> Schedule {
        Schedule { synchronizer: Synchronizer::None, ..later(self.schedule, job) }
    }
}

fn finish<A: Algorithm>(
    run: &mut Run<A>,
    engine: &mut Engine,
    gave_up: &mut bool,
) -> Option<std::vec::IntoIter<(u32, A::Output)>> {
    let outputs = run.drive(engine)?;
    *gave_up |= run.gave_up();
    Some(outputs.into_iter())
}

/// Keeps the `count` ids of least hash. No two have the same, since the mixing is one to one.
fn keep_least(ids: &mut Vec<SwitchId>, count: usize, salt: u64) {
    let mix = |word| SplitMix64::seed_from_u64(word).next_u64();
    ids.sort_by_cached_key(|id| mix(mix(salt) ^ u64::from(id.0)));
    ids.dedup();
    ids.truncate(count);
}

/// The height that [`ShallowTree`] reaches from these candidates, computed from the whole graph.
pub fn central_height(links: &[(SwitchId, SwitchId)], candidates: &[SwitchId]) -> u32 {
    let graph = adjacency(links.iter().copied());
    let heights = candidates.iter().map(|&root| {
        let depths = search(&graph, root);
        let tree = adjacency(depths.iter().filter_map(|(&id, &depth)| {
            let nearer = graph.get(&id)?.iter().filter(|other| depths[other] < depth);
            Some((id, *nearer.min()?))
        }));
        // A longest path of a tree begins at a deepest switch, and has the centre in its middle.
        let deepest = depths.iter().max_by_key(|&(_, depth)| depth).map_or(root, |(&id, _)| id);
        search(&tree, deepest).into_values().max().unwrap_or(0).div_ceil(2)
    });
    heights.min().unwrap_or(0)
}

type Adjacency = BTreeMap<SwitchId, Vec<SwitchId>>;

fn adjacency(links: impl Iterator<Item = (SwitchId, SwitchId)>) -> Adjacency {
    let mut graph = Adjacency::new();
    for (from, to) in links.flat_map(|(a, b)| [(a, b), (b, a)]) {
        graph.entry(from).or_default().push(to);
    }
    graph
}

fn search(graph: &Adjacency, root: SwitchId) -> BTreeMap<SwitchId, u32> {
    let mut depths = BTreeMap::from([(root, 0)]);
    let mut queue = VecDeque::from([(root, 0)]);
    while let Some((id, depth)) = queue.pop_front() {
        for &next in graph.get(&id).into_iter().flatten() {
            if let Entry::Vacant(entry) = depths.entry(next) {
                queue.push_back((next, *entry.insert(depth + 1)));
            }
        }
    }
    depths
}

#[cfg(test)]
mod tests {
    use super::super::trial::{self, Played, Step, result};
    use super::*;
    use crate::sim::cases::{self, distances};

    fn start(engine: &mut Engine, plan: Schedule, roots: u16, salt: u64) -> Step<(Shallow, u32)> {
        let tree = engine.tree().unwrap().clone();
        let mut search = ShallowTree::new(engine, plan, &tree, roots, salt);
        Box::new(move |engine| {
            let shallow = search.drive(engine)?;
            assert!(!search.gave_up());
            Some((shallow, search.rounds()))
        })
    }

    /// Checks the part of the network that `id` is in.
    fn assert_shallow(network: &Played<(Shallow, u32)>, id: SwitchId, roots: u16, salt: u64) {
        let (Shallow { root, height, candidates, .. }, rounds) = result(network, id);
        let part: Vec<_> = distances(network, id).into_keys().collect();
        let at = |id| part.contains(&id).then(|| &result(network, id).0);
        trial::assert_tree(network, *root, |id| at(id).map(|own| (own.depth, &own.tree)));
        assert_eq!(part.iter().map(|&id| at(id).unwrap().depth).max(), Some(*height));
        for (other, its_rounds) in part.iter().map(|&id| result(network, id)) {
            assert_eq!((other.root, other.height, its_rounds), (*root, *height, rounds));
            assert_eq!(other.candidates, *candidates);
        }

        let mut sample = part.clone();
        keep_least(&mut sample, roots.max(1).into(), salt);
        sample.sort_unstable();
        assert_eq!((candidates, candidates.len()), (&sample, part.len().min(roots.max(1).into())));

        let links: Vec<_> = network.surviving().links.iter().map(|link| (link.a, link.b)).collect();
        assert_eq!(*height, central_height(&links, candidates));
        let reach = |&id: &SwitchId| distances(network, id).into_values().max().unwrap();
        let radius = part.iter().map(reach).min().unwrap();
        assert!((radius..=candidates.iter().map(reach).min().unwrap()).contains(height));
    }

    #[test]
    fn all_agree_on_a_tree_as_shallow_as_the_central_one() {
        cases::for_each(300, |mut case| {
            let (roots, salt) = ([0, 1, 2, 4, 20][case.random.below(5)], case.random.word());
            let schedule = trial::tight::<Flood<()>>(&case, 8);
            let network =
                trial::play(&mut case, move |engine| start(engine, schedule, roots, salt));
            network.reactors().for_each(|(id, _)| assert_shallow(&network, id, roots, salt));
        });
    }

    #[test]
    fn on_larger_graphs_the_rounds_follow_the_diameter_with_either_synchronizer() {
        for (name, roots, height) in
            [("path", 1, 30), ("fattree8", 4, 4), ("jellyfish:200x12x1", 4, 3)]
        {
            let topology = trial::topology(name);
            let [alpha, beta] = [Synchronizer::Alpha, Synchronizer::Beta].map(|synchronizer| {
                let schedule = Schedule { synchronizer, ..Schedule::new(trial::JOB) };
                let network =
                    trial::settle(&topology, move |engine| start(engine, schedule, roots, 0));
                assert_shallow(&network, SwitchId(0), roots, 0);
                result(&network, SwitchId(0)).clone()
            });
            assert_eq!(alpha, beta);
            assert_eq!(alpha.0.height, height, "{name}");
            assert!(alpha.1 as usize <= topology.diameter().unwrap() + 2);
        }
    }
}
