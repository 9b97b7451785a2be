//! FRANCIS's primitives (Table 8) and graph algorithms (Table 7).
//!
//! Each needs the α or the β synchronizer, unless it says that it can do without.

mod centre;
mod conditional_broadcast;
mod flood;
mod independent_set;
mod leader_election;
mod minimum_spanning_tree;
mod set_cover;
mod shallow_tree;
mod shortest_path_tree;
mod spanner;
mod steps;
mod tasks;
#[cfg(test)]
mod trial;
mod vertex_cover;

pub use self::conditional_broadcast::ConditionalBroadcast;
pub use self::flood::{Flood, Flooded};
pub use self::independent_set::IndependentSet;
pub use self::leader_election::leader_election;
pub use self::minimum_spanning_tree::MinimumSpanningTree;
pub use self::set_cover::SetCover;
pub use self::shallow_tree::{Shallow, ShallowTree, central_height};
pub use self::shortest_path_tree::{Layer, ShortestPathTree};
pub use self::spanner::{Metric, Spanner};
use self::tasks::single;
pub use self::vertex_cover::{Epsilon, VertexCover};
use crate::engine::catalogue::{Answer, Catalogue, Setup};

/// The algorithms that come with the switch.
pub fn catalogue() -> Catalogue {
    let leader = |setup: &Setup| leader_election(&setup.place);
    let cover = |_: &Setup| VertexCover::new(1, Epsilon { thousandths: 100 });
    let spanner = |setup: &Setup| Spanner::new(setup.options.stretch, setup.switches, Metric::Hops);
    Catalogue::default()
        .with_task("leader-election", single(leader, Answer::Switch))
        .with_task("mst", single(|_| MinimumSpanningTree::default(), Answer::Links))
        .with_task("mis", single(|_| IndependentSet::default(), Answer::Member))
        .with_task("vertex-cover", single(cover, Answer::Member))
        .with_task("spanner", single(spanner, Answer::Links))
        .with_task("shallow-tree", tasks::shallow_tree)
        .with_task("flood", tasks::flood)
        .with_task("aggregate", tasks::count_links)
        .with_task("shortest-path-tree", tasks::shortest_path_tree)
        .with_task("set-cover", tasks::set_cover)
}
