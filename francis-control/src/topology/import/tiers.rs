//! Finds the tiers of a fabric whose switches have only numbers for names.

use std::collections::VecDeque;

use crate::topology::{Role, Topology};

/// Each switch's role, by its distance from the nearest switch that has hosts. `None` unless there
/// are several tiers, every switch is in one, and every link joins two of them.
pub(super) fn roles_from_links(topology: &Topology) -> Option<Vec<Role>> {
    let ends = || topology.links.iter().map(|link| (usize::from(link.a.0), usize::from(link.b.0)));
    let mut neighbours = vec![Vec::new(); topology.switches.len()];
    for (a, b) in ends() {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut levels = vec![None; neighbours.len()];
    let mut queue: VecDeque<(usize, usize)> =
        topology.hosts.iter().map(|host| (usize::from(host.switch.0), 0)).collect();
    while let Some((switch, level)) = queue.pop_front() {
        if levels[switch].is_none() {
            levels[switch] = Some(level);
            queue.extend(neighbours[switch].iter().map(|&next| (next, level + 1)));
        }
    }
    let levels: Vec<usize> = levels.into_iter().collect::<Option<_>>()?;
    let top = levels.iter().copied().max().filter(|&top| top > 0)?;
    let role = |&level: &usize| match (level, top) {
        (0, 1) => Role::Leaf,
        (_, 1) => Role::Spine,
        (0, _) => Role::Edge,
        _ if level == top => Role::Core,
        _ => Role::Agg,
    };
    ends().all(|(a, b)| levels[a] != levels[b]).then(|| levels.iter().map(role).collect())
}
