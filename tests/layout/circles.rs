//! Finds the circles in a directed graph, and a cheap way to break each one.

use std::collections::{BTreeMap, BTreeSet};

/// For each edge, how much work it would be to remove it.
pub type Graph<N> = BTreeMap<(N, N), usize>;

/// Each largest set of two or more nodes that all reach each other. Its nodes are ordered so that
/// the edges that point backward cost little. Without those edges, no circle is left in the set.
pub fn find<N: Copy + Ord>(graph: &Graph<N>) -> Vec<Vec<N>> {
    let mut next: BTreeMap<N, Vec<N>> = BTreeMap::new();
    graph.keys().for_each(|&(from, to)| next.entry(from).or_default().push(to));
    let reach = |start: N| {
        let (mut reached, mut waiting) = (BTreeSet::new(), vec![start]);
        while let Some(node) = waiting.pop() {
            waiting.extend(next.get(&node).into_iter().flatten().filter(|&&to| reached.insert(to)));
        }
        reached
    };
    let reached: BTreeMap<N, BTreeSet<N>> = next.keys().map(|&node| (node, reach(node))).collect();
    let circle = |(node, others): (&N, &BTreeSet<N>)| -> Vec<N> {
        let returns = |other: &N| reached.get(other).is_some_and(|it| it.contains(node));
        others.iter().copied().filter(returns).collect()
    };
    let circles: BTreeSet<Vec<N>> = reached.iter().map(circle).filter(|it| it.len() > 1).collect();
    circles.into_iter().map(|nodes| arrange(graph, nodes)).collect()
}

/// Moves each node to its cheapest position, once for each node that there is.
fn arrange<N: Copy + Ord>(graph: &Graph<N>, mut nodes: Vec<N>) -> Vec<N> {
    let cost = |from, to| graph.get(&(from, to)).map_or(0, |&cost| cost as isize);
    for node in nodes.repeat(nodes.len()) {
        nodes.retain(|&other| other != node);
        let (mut total, mut best) = (0, (0, 0));
        for (index, &other) in nodes.iter().enumerate() {
            total += cost(node, other) - cost(other, node);
            best = best.min((total, index + 1));
        }
        nodes.insert(best.1, node);
    }
    nodes
}
