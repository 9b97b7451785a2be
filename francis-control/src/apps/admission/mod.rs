//! What a fabric's features allow of each other. Settings, paths of updates, and drains are refused
//! here, before any change, if they would break the promise of another feature.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use francis_common::SwitchId;
use francis_common::fabric::Tag;

use crate::apps::recovery::{Recovery, Scheme};
use crate::apps::routing::PathPrefix;
use crate::apps::routing::policy::{Local, Metrics, Policy};
use crate::apps::suite::Apps;
use crate::balancing::Balancer;
use crate::dionysus::{Mode, Network, Share};
use crate::engine::nanos;
use crate::topology::Shape;

/// Checks a policy against the balancer and the applications.
pub fn check_policy(policy: &Policy, lb: Balancer, apps: &Apps) -> Result<(), String> {
    if lb == Balancer::Hula && policy.tags() > 1 {
        Err(format!(
            "hula's probes follow one route to each switch, and this policy has {} tags (choose another balancer, or a policy of one tag)",
            policy.tags()
        ))
    } else if apps.multicast.is_some() && policy.forbids_paths() {
        Err("multicast trees do not follow a policy, so they could take the paths that this one forbids (leave out multicast, or use a policy with no inf)".into())
    } else {
        Ok(())
    }
}

/// A running fabric. Switches are indices into the network, whose links are those that work.
#[derive(Clone, Debug)]
pub struct Fabric {
    pub network: Network,
    /// The id of each switch.
    pub ids: Vec<SwitchId>,
    /// The switches that are up and have hosts.
    pub edges: Vec<usize>,
    pub drained: Vec<usize>,
    pub policy: Policy,
    pub recovery: Recovery,
}

impl Fabric {
    /// Checks the paths that rules are to put a flow on. The cause follows "its target" or the like.
    pub fn check_paths(&self, mode: Mode, shares: &[Share]) -> Result<(), String> {
        for Share { path, .. } in shares {
            let transits = path.get(1..path.len().saturating_sub(1)).unwrap_or_default();
            if let Some(&switch) = transits.iter().find(|at| self.drained.contains(at)) {
                let name = self.network.name(switch);
                return Err(format!(
                    "crosses {name}, which is drained (run `francis undrain {name}`)"
                ));
            }
            if !self.allows(path) {
                let path = self.network.path_name(path);
                return Err(format!(
                    "takes the path {path}, which the policy forbids (choose a path that it allows)"
                ));
            }
        }
        if mode == Mode::Wcmp && !shares.is_empty() && self.policy.forbids_paths() {
            return Err("is split at every hop, which can join allowed paths into one that the policy forbids (use mode tunnel)".into());
        }
        Ok(())
    }

    /// Whether the policy allows `path` while its links are idle.
    pub fn allows(&self, path: &[usize]) -> bool {
        let names = || path.iter().map(|&switch| self.network.name(switch)).collect::<Vec<_>>();
        !self.policy.forbids_paths() || self.policy.evaluate(&names(), self.metrics(path)).is_some()
    }

    /// The policy's state for a packet that has just reached the last switch of `path`.
    pub fn path_prefix(&self, path: &[usize]) -> PathPrefix {
        let local = |&switch: &usize| self.policy.at(self.network.name(switch));
        let mut tags = path.first().map(|first| local(first).starts().to_vec()).unwrap_or_default();
        for local in path[..path.len().saturating_sub(1)].iter().map(local) {
            tags = tags.into_iter().filter_map(|tag| local.next(tag)).collect();
        }
        PathPrefix {
            tags: tags.into_iter().map(|tag| tag.0).collect(),
            metrics: self.metrics(path),
        }
    }

    /// A short path for a tunnel, on links that have room. The policy allows it, it has no loop, and
    /// it passes through no drained switch.
    pub fn open_path(
        &self,
        [from, to]: [usize; 2],
        has_room: impl Fn((usize, usize)) -> bool,
    ) -> Option<Vec<usize>> {
        // Under a policy, the first way into a switch may leave no way on without a loop.
        let tries = if self.policy.forbids_paths() { 8 } else { 1 };
        let (mut visits, mut open) = (BTreeMap::new(), VecDeque::from([vec![from]]));
        while let Some(path) = open.pop_front() {
            let here = *path.last()?;
            if here == to && self.allows(&path) {
                return Some(path);
            }
            if here == to || (here != from && self.drained.contains(&here)) {
                continue;
            }
            let visits = visits.entry((here, self.path_prefix(&path).tags)).or_insert(0);
            *visits += 1;
            if *visits <= tries {
                let next = self
                    .network
                    .neighbours(here)
                    .filter(|&next| has_room((here, next)) && !path.contains(&next));
                open.extend(next.map(|next| [&path[..], &[next]].concat()));
            }
        }
        None
    }

    /// Checks that routing can keep all traffic off `switch` without parting any hosts.
    pub fn check_drain(&self, switch: usize) -> Result<(), String> {
        if self.recovery.scheme == Scheme::None {
            return Err(
                "with the recovery none, routes are fixed and no switch can be drained".into()
            );
        }
        if self.recovery.scheme.is_plugin() {
            let scheme = self.recovery.scheme;
            return Err(format!(
                "the recovery {scheme} is not told of drains, so its routes would stay on the switch"
            ));
        }
        let avoided = [&self.drained[..], &[switch]].concat();
        let name = |switch| self.network.name(switch);
        let locals: Vec<Local> = (0..self.ids.len()).map(|at| self.policy.at(name(at))).collect();
        // F10 alone has only the tree's shortest paths to rely on.
        let tree = self.recovery.shape().filter(|_| self.recovery.scheme == Scheme::F10);
        for &to in &self.edges {
            let [before, after] =
                [&self.drained, &avoided].map(|avoided| self.lengths(&locals, to, avoided));
            for &from in self.edges.iter().filter(|from| before.contains_key(from)) {
                let least = tree.map(|tree| tree.distance(self.ids[from], self.ids[to]));
                let condition = match after.get(&from) {
                    None if self.policy.forbids_paths() => " that the policy allows",
                    None => "",
                    Some(&length) if least.is_some_and(|least| length > least) => {
                        " among F10's shortest paths"
                    }
                    Some(_) => continue,
                };
                return Err(format!(
                    "the traffic from {} to {} has no other way{condition}",
                    name(from),
                    name(to)
                ));
            }
        }
        let on_detours = tree.filter(|_| self.recovery.pushback == Some(false));
        match on_detours.and_then(|tree| self.dead_link(tree, &avoided)) {
            Some(ends) => Err(format!(
                "with pushback off, the detours around the dead link {} may need it (repair that link first)",
                self.network.path_name(&ends)
            )),
            None => Ok(()),
        }
    }

    /// A link of the tree that does not work, between switches that are not `avoided`.
    fn dead_link(&self, tree: Shape, avoided: &[usize]) -> Option<[usize; 2]> {
        let index = |id| self.ids.iter().position(|&own| own == id);
        let links = self.ids.iter().enumerate().flat_map(|(child, &id)| {
            let parents = tree.position(id).into_iter().flat_map(move |own| tree.parents(own));
            parents.filter_map(move |parent| Some([child, index(tree.id(parent))?]))
        });
        links
            .filter(|ends| !ends.iter().any(|end| avoided.contains(end)))
            .find(|&[a, b]| self.network.link(a, b).is_none())
    }

    /// The switches that routing gives a path to `to` while the links are idle, each with the least
    /// length of its best paths. This is Contra's search, done in one place.
    fn lengths(&self, locals: &[Local], to: usize, avoided: &[usize]) -> BTreeMap<usize, usize> {
        let policy = &self.policy;
        let ends = (0..policy.tags() as u16).map(Tag).filter(|&tag| locals[to].delivers(tag));
        let mut best: BTreeMap<_, _> = ends.map(|tag| ((to, tag), Metrics::default())).collect();
        let mut improved: BTreeSet<_> = best.keys().copied().collect();
        while !improved.is_empty() {
            let offers: Vec<_> =
                std::mem::take(&mut improved).into_iter().map(|key| (key, best[&key])).collect();
            for ((here, next), rest) in offers {
                let is_offered = rest.len == 0 || !avoided.contains(&here);
                for from in self.network.neighbours(here).filter(|_| is_offered) {
                    let metrics = rest.then(self.metrics(&[from, here]));
                    for &tag in locals[from].previous(next) {
                        let is_better = best
                            .get(&(from, tag))
                            .is_none_or(|&old| policy.compare(tag, metrics, old).is_lt());
                        if is_better && policy.admits(tag, metrics) {
                            best.insert((from, tag), metrics);
                            improved.insert((from, tag));
                        }
                    }
                }
            }
        }
        let length = |(from, local): (usize, &Local)| {
            let allowed = local.starts().iter().filter_map(|&tag| {
                best.get(&(from, tag)).filter(|&&metrics| policy.rank(tag, metrics).is_some())
            });
            Some((from, allowed.map(|metrics| metrics.len.into()).min()?))
        };
        locals.iter().enumerate().filter_map(length).collect()
    }

    fn metrics(&self, path: &[usize]) -> Metrics {
        Metrics {
            len: path.len().saturating_sub(1) as u16,
            util: 0,
            lat: nanos(self.network.delay(path)),
        }
    }
}
