//! The dependency graph (section 5), its strongly connected components (6.3) and its critical paths
//! (6.2), all in time linear in the update's size.

use std::collections::{BTreeMap, HashMap};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

use super::flow_state::FlowState;
use super::initial_state::InitialState;
use super::residual::{Amounts, Residual, Resource};
use super::{Change, Installed, Label, Mode, Network, Refusal, Update};

#[derive(Debug)]
pub(super) enum Node {
    Operation { flow: usize, switch: usize, change: Change },
    Path { flow: usize, path: Vec<usize> },
    Link { from: usize, to: usize, free: i128, overload: i128 },
    Memory { switch: usize, free: i128 },
}

#[derive(Debug, Default)]
pub struct Graph {
    /// An edge has the amount that is needed or freed, or 0 if it only gives an order.
    pub(super) nodes: DiGraph<Node, i128>,
    /// For each flow, the node of its change of weights.
    changes: Vec<(usize, NodeIndex)>,
    /// The resources that cannot serve all who need them, and overloaded links.
    resources: BTreeMap<Resource, NodeIndex>,
    /// The strongly connected components, with children before their parents.
    pub(super) components: Vec<Vec<NodeIndex>>,
    component_of: Vec<usize>,
}

/// What a scheduler needs to know of a graph.
#[derive(Debug, Default)]
pub(super) struct Ranking {
    /// The flows, ordered by critical-path length and then by centrality.
    pub order: Vec<usize>,
    /// Each flow's position in that order, and its component.
    pub flows: HashMap<usize, (usize, usize)>,
    /// Each bottleneck's component, and how much of it the members of that need.
    pub bottlenecks: HashMap<Resource, (usize, i128)>,
    /// The flows, in order, of each cycle that waits for no other cycle.
    pub first_cycles: Vec<Vec<usize>>,
}

/// What a flow must still do to reach its target.
struct RemainingMove<'a> {
    flow: usize,
    state: &'a FlowState,
    shift: Amounts,
    adds: Vec<(usize, Label)>,
    deletes: Vec<(usize, Label)>,
}

impl<'a> RemainingMove<'a> {
    fn new(flow: usize, state: &'a FlowState) -> Self {
        let (old, new) = (&state.rules, state.layout(&state.target).rules);
        let adds = new.keys().copied().filter(|key| !old.contains_key(key)).collect();
        let deletes = old.keys().copied().filter(|key| !new.contains_key(key)).collect();
        Self { flow, state, shift: state.remaining(), adds, deletes }
    }
}

impl Graph {
    /// The graph at the start of an update, after post-processing.
    pub fn new(network: &Network, update: &Update, installed: &Installed) -> Result<Self, Refusal> {
        let InitialState { states, residual, .. } = InitialState::new(network, update, installed)?;
        Ok(Self::of(&states, (0..states.len()).filter(|&flow| !states[flow].is_settled), &residual))
    }

    /// The graph of these flows, once the moves under way have finished.
    pub(super) fn of(
        states: &[FlowState],
        flows: impl Iterator<Item = usize>,
        residual: &Residual,
    ) -> Self {
        let work: Vec<RemainingMove<'_>> =
            flows.map(|flow| RemainingMove::new(flow, &states[flow])).collect();
        let mut demand = vec![0; residual.free.len()];
        for RemainingMove { shift, adds, .. } in &work {
            shift.iter().for_each(|&(link, shift)| demand[link] += shift.max(0));
            adds.iter().for_each(|&(switch, _)| demand[residual.memory(switch)] += 1);
        }
        let mut graph = Self::default();
        for (resource, demand) in demand.into_iter().enumerate() {
            let free = residual.free[resource] + residual.coming[resource];
            let overload = residual.overload(resource);
            // Post-processing: a resource with enough for everyone orders nothing.
            if demand > free.max(0) || overload > 0 {
                let node = match residual.endpoints(resource) {
                    (from, Some(to)) => Node::Link { from, to, free, overload },
                    (switch, None) => Node::Memory { switch, free },
                };
                graph.resources.insert(resource, graph.nodes.add_node(node));
            }
        }
        work.iter().for_each(|work| graph.add_flow(work, residual));
        graph.components = kosaraju_scc(&graph.nodes);
        graph.component_of = vec![0; graph.nodes.node_count()];
        for (component, members) in graph.components.iter().enumerate() {
            members.iter().for_each(|node| graph.component_of[node.index()] = component);
        }
        graph
    }

    fn add_flow(&mut self, work: &RemainingMove<'_>, residual: &Residual) {
        let RemainingMove { flow, state, .. } = *work;
        let Self { nodes, resources, .. } = self;
        let mut operation =
            |switch, change| nodes.add_node(Node::Operation { flow, switch, change });
        let change = operation(state.ingress, Change::Change);
        self.changes.push((flow, change));
        // In WCMP the ingress's new rule is part of its change.
        let mut add = |switch| match state.mode {
            Mode::Wcmp if switch == state.ingress => change,
            _ => operation(switch, Change::Add),
        };
        let adds: BTreeMap<_, _> = work.adds.iter().map(|&key| (key, add(key.0))).collect();
        let deletes: BTreeMap<_, _> =
            work.deletes.iter().map(|&key| (key, operation(key.0, Change::Delete))).collect();
        let (mut loose_adds, mut loose_deletes) = (adds.clone(), deletes.clone());

        for (sub, (&now, &target)) in
            state.subflows.iter().zip(state.rates.iter().zip(&state.target))
        {
            let gain = i128::from(target) - i128::from(now);
            if gain == 0 {
                continue;
            }
            let path = nodes.add_node(Node::Path { flow, path: sub.path.clone() });
            for (link, shift) in sub.links.iter().map(|&link| work.shift[link]) {
                match resources.get(&link) {
                    Some(&link) if gain > 0 && shift > 0 => {
                        nodes.add_edge(link, path, gain.min(shift))
                    }
                    Some(&link) if gain < 0 && shift < 0 => {
                        nodes.add_edge(path, link, -gain.max(shift))
                    }
                    _ => continue,
                };
            }
            let tunnel = sub.path.iter().map(|&switch| (switch, sub.label));
            if gain < 0 {
                nodes.add_edge(change, path, -gain);
                for delete in tunnel.filter_map(|key| loose_deletes.remove(&key)) {
                    nodes.add_edge(path, delete, 0);
                }
                continue;
            }
            nodes.add_edge(path, change, gain);
            if state.mode == Mode::Tunnel {
                for add in tunnel.filter_map(|key| loose_adds.remove(&key)) {
                    nodes.add_edge(add, path, 0);
                }
                continue;
            }
            // The new weights depend on how much the path can take.
            let on_path = tunnel.flat_map(|(at, _)| {
                adds.range((at, Label { number: 0, version: 0 })..=(at, Label::NOWHERE))
            });
            for (_, &add) in on_path.filter(|&(_, &add)| add != change) {
                nodes.add_edge(path, add, gain);
            }
        }
        for add in loose_adds.into_values().filter(|&add| add != change) {
            nodes.add_edge(add, change, 0);
        }
        for delete in loose_deletes.into_values() {
            nodes.add_edge(change, delete, 0);
        }
        let memory = |switch| resources.get(&residual.memory(switch)).copied();
        for (memory, add) in adds.iter().filter_map(|(key, &add)| Some((memory(key.0)?, add))) {
            nodes.add_edge(memory, add, 1);
        }
        for (memory, delete) in deletes.iter().filter_map(|(key, &at)| Some((memory(key.0)?, at))) {
            nodes.add_edge(delete, memory, 1);
        }
    }

    pub fn node_count(&self) -> usize {
        self.nodes.node_count()
    }

    pub fn edge_count(&self) -> usize {
        self.nodes.edge_count()
    }

    /// How many strongly connected components have more than one node.
    pub fn cycle_count(&self) -> usize {
        self.components.iter().filter(|members| members.len() > 1).count()
    }

    /// The components that the members of one have edges to, itself included.
    fn children(&self, component: usize) -> impl Iterator<Item = usize> {
        let nodes = self.components[component].iter().flat_map(|&node| self.nodes.neighbors(node));
        nodes.map(|child| self.component_of[child.index()])
    }

    /// Equation 1 on the component graph, with section 9.3's weight for overloaded links.
    fn critical_paths(&self) -> Vec<i128> {
        let weight = |&node: &NodeIndex| match self.nodes[node] {
            Node::Operation { .. } => 1,
            Node::Link { overload, .. } => overload,
            Node::Path { .. } | Node::Memory { .. } => 0,
        };
        let mut lengths = vec![0; self.components.len()];
        for (component, members) in self.components.iter().enumerate() {
            let longest = self.children(component).map(|child| lengths[child]).max();
            lengths[component] = members.iter().map(weight).sum::<i128>() + longest.unwrap_or(0);
        }
        lengths
    }

    pub(super) fn ranking(&self) -> Ranking {
        let component = |node: NodeIndex| self.component_of[node.index()];
        let lengths = self.critical_paths();
        let mut changes = self.changes.clone();
        changes.sort_by_cached_key(|&(_, node)| {
            // Within a component, relief for an overloaded link goes first, then the out-degree.
            let freed = self.nodes.neighbors(node).flat_map(|path| self.nodes.neighbors(path));
            let relieves =
                freed.filter(|&to| matches!(self.nodes[to], Node::Link { overload: 1.., .. }));
            let centrality = (relieves.count().min(1), self.nodes.neighbors(node).count());
            std::cmp::Reverse((lengths[component(node)], centrality))
        });

        let mut is_after_cycle = vec![false; self.components.len()];
        for (parent, members) in self.components.iter().enumerate().rev() {
            if members.len() > 1 || is_after_cycle[parent] {
                let children = self.children(parent).filter(|&child| child != parent);
                children.for_each(|child| is_after_cycle[child] = true);
            }
        }
        let mut ranking = Ranking::default();
        let mut first_cycles: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (place, (flow, node)) in changes.into_iter().enumerate() {
            let own = component(node);
            ranking.order.push(flow);
            ranking.flows.insert(flow, (place, own));
            if self.components[own].len() > 1 && !is_after_cycle[own] {
                first_cycles.entry(own).or_default().push(flow);
            }
        }
        ranking.first_cycles = first_cycles.into_values().collect();
        for (&resource, &node) in &self.resources {
            let inside =
                self.nodes.edges(node).filter(|edge| component(edge.target()) == component(node));
            let needed = inside.map(|edge| *edge.weight()).sum();
            ranking.bottlenecks.insert(resource, (component(node), needed));
        }
        ranking
    }
}
