//! Compiles Contra's routing policies (Hsu et al., NSDI 2020) into the tags that packets and
//! probes carry, and the order in which a switch prefers the probes of each tag.
//!
//! Text becomes a tree (`parse`, `syntax`), and its regular expressions become one `automaton`.
//! Fixing which of them match leaves a `goal`, which must pass a `check` and needs one or more
//! `probe` ids. A tag (`tags`) stands for a state, a goal and a probe id.
//!
//! Contra reverses the expressions. Here they run forwards, so that a packet's next tag does not
//! depend on the next hop, and a switch can keep all the hops that are equally good.

mod automaton;
mod check;
mod error;
mod goal;
mod metrics;
mod parse;
mod probe;
mod rank;
mod regex;
mod syntax;
mod tags;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use francis_common::fabric::Tag;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use automaton::Automaton;
pub use error::PolicyError;
use error::Problem;
use goal::Goals;
use metrics::Metric;
pub use metrics::Metrics;
pub use rank::Rank;
use syntax::Syntax;
pub use tags::Local;
use tags::Node;

/// A ranking of paths, lowest first. It is cheap to clone.
#[derive(Clone)]
pub struct Policy(Arc<Compiled>);

struct Compiled {
    text: String,
    digest: u64,
    syntax: Syntax,
    goals: Goals,
    /// What each tag stands for.
    nodes: Vec<Node>,
}

impl Policy {
    fn compile(text: &str) -> Result<Self, Problem> {
        let syntax = parse::parse(text)?;
        let automaton = Automaton::new(&syntax)?;
        let goals = Goals::new(&syntax, &automaton)?;
        check::never_rewards_a_worse_path(&goals, &syntax.thresholds)?;
        let nodes = tags::assign(&automaton, &goals)?;
        let (text, digest) = (text.to_owned(), syntax.digest());
        Ok(Self(Arc::new(Compiled { text, digest, syntax, goals, nodes })))
    }

    /// A hash of the parsed form, the same on every machine. Spacing and case do not change it.
    pub fn digest(&self) -> u64 {
        self.0.digest
    }

    /// The switches that the policy mentions, in lower case.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.syntax.names.iter().map(String::as_str)
    }

    pub fn uses_utilisation(&self) -> bool {
        self.0.syntax.metrics.contains(&Metric::Util)
    }

    pub fn uses_latency(&self) -> bool {
        self.0.syntax.metrics.contains(&Metric::Lat)
    }

    /// How many tags there are. They are numbered from 0.
    pub fn tags(&self) -> usize {
        self.0.nodes.len()
    }

    /// Whether there is one tag, which every switch starts, keeps and delivers, and no path is
    /// ever forbidden.
    pub fn is_plain(&self) -> bool {
        let [node] = &self.0.nodes[..] else { return false };
        node.steps.iter().all(|step| step.delivers && step.next.is_some())
            && self.0.goals.all[node.goal].branches.iter().all(Option::is_some)
    }

    /// Whether the policy gives some path the rank `inf`.
    pub fn forbids_paths(&self) -> bool {
        self.0.goals.forbid_paths
    }

    /// Whether packets leave some switch with `tag`, so that it is worth advertising.
    pub fn is_carried(&self, tag: Tag) -> bool {
        self.node(tag).is_some_and(|node| node.carried)
    }

    /// The probe order of `tag`: `Less` if `a` is better. One more link always makes a path worse.
    #[inline]
    pub fn compare(&self, tag: Tag, a: Metrics, b: Metrics) -> Ordering {
        self.node(tag).map_or(Ordering::Equal, |node| node.probe.compare(a, b))
    }

    /// Whether `metrics` are within the thresholds of the probe id of `tag`.
    #[inline]
    pub fn admits(&self, tag: Tag, metrics: Metrics) -> bool {
        self.node(tag).is_some_and(|node| node.probe.admits(metrics))
    }

    /// Whether some tag limits length or latency but orders paths by something else first. A better
    /// rest of a path may then leave too little of that budget for the links before it.
    pub(crate) fn has_budget(&self) -> bool {
        self.0.nodes.iter().any(|node| node.probe.has_budget())
    }

    /// Whether `new` takes no more than `old` of the length and latency that `tag` limits.
    pub(crate) fn spends_no_more(&self, tag: Tag, new: Metrics, old: Metrics) -> bool {
        self.node(tag).is_none_or(|node| node.probe.spends_no_more(new, old))
    }

    /// The policy's value for a whole path that started with `tag`, or `None` if it is forbidden.
    pub fn rank(&self, tag: Tag, metrics: Metrics) -> Option<Rank> {
        let goals = &self.0.goals;
        goals.rank(&goals.all[self.node(tag)?.goal], metrics)
    }

    /// The policy's value for the path through these switches, or `None` if it is forbidden.
    ///
    /// This is slow. It uses neither the automaton nor the tags, so it can be used to check them.
    pub fn evaluate(&self, path: &[&str], metrics: Metrics) -> Option<Rank> {
        let Syntax { root, regexes, .. } = &self.0.syntax;
        let matches = |regex: usize| regexes[regex].matches(path);
        let branch = rank::branch(root, &|condition| condition.holds(&matches, metrics));
        Some(branch.ok()??.rank(metrics))
    }

    /// The part of the product graph that lies in one switch.
    pub fn at(&self, switch_name: &str) -> Local {
        Local::new(&self.0.nodes, self.0.syntax.symbol(switch_name))
    }

    #[inline]
    fn node(&self, tag: Tag) -> Option<&Node> {
        self.0.nodes.get(usize::from(tag.0))
    }
}

impl Default for Policy {
    fn default() -> Self {
        "path.len".parse().expect("shortest paths are a valid policy")
    }
}

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(text: &str) -> Result<Self, PolicyError> {
        Self::compile(text).map_err(|problem| problem.in_text(text))
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.0.text == other.0.text
    }
}

impl Eq for Policy {}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.text)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Policy").field(&self.0.text).finish()
    }
}

impl Serialize for Policy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.text)
    }
}

impl<'de> Deserialize<'de> for Policy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
