//! The parts of a drawing, and the graph that they are placed from.

use francis_control::topology::{Role, Topology};
use serde::Serialize;

/// Lengths are in units of which a switch's label is this high. `y` grows downward.
pub const FONT: f64 = 13.0;
pub const HOST_FONT: f64 = 11.0;
/// A letter's width in a monospaced font, as a share of its height.
const ADVANCE: f64 = 0.61;
const MAX_LABEL: usize = 16;
pub const SWITCH_HEIGHT: f64 = 26.0;
pub const HOST_RADIUS: f64 = 5.0;
pub const MARGIN: f64 = 16.0;

pub type Point = [f64; 2];

#[derive(Default, Serialize)]
pub struct Drawing {
    pub size: Point,
    /// The switches, and then the hosts.
    pub nodes: Vec<Node>,
    /// The hosts' links, and then those between switches, as in a plan.
    pub links: Vec<Link>,
    pub tiers: Vec<Caption>,
    pub pods: Vec<Rect>,
}

#[derive(Serialize)]
pub struct Node {
    pub name: String,
    /// `None` for a host.
    pub role: Option<Role>,
    #[serde(flatten)]
    pub frame: Rect,
    pub label: Caption,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Rect {
    pub centre: Point,
    pub size: Point,
}

/// Text that is centred on a point.
#[derive(Serialize)]
pub struct Caption {
    pub text: String,
    pub at: Point,
    pub font: f64,
    /// Whether it reads from the bottom up.
    pub upright: bool,
}

#[derive(Serialize)]
pub struct Link {
    /// Indices of nodes. The first is a switch.
    pub ends: [usize; 2],
    /// The link's position among the parallel links between the same nodes.
    pub index: usize,
    /// A quadratic Bézier curve.
    pub curve: [Point; 3],
}

impl Node {
    pub fn new(name: &str, role: Option<Role>) -> Self {
        let font = if role.is_some() { FONT } else { HOST_FONT };
        let label = Caption { text: shortened(name), at: [0.0; 2], font, upright: false };
        let size = match role {
            Some(_) => [(label.length() + 6.0).max(SWITCH_HEIGHT), SWITCH_HEIGHT],
            None => [2.0 * HOST_RADIUS; 2],
        };
        Self { name: name.to_owned(), role, frame: Rect { centre: [0.0; 2], size }, label }
    }

    pub fn move_to(&mut self, centre: Point) {
        (self.frame.centre, self.label.at) = (centre, centre);
    }
}

impl Caption {
    pub fn length(&self) -> f64 {
        self.text.chars().count() as f64 * self.font * ADVANCE
    }
}

/// Names that are alike tend to differ at their ends, so the middle goes.
fn shortened(name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    if letters.len() <= MAX_LABEL {
        return name.to_owned();
    }
    let (start, end) = (&letters[..MAX_LABEL - 6], &letters[letters.len() - 5..]);
    start.iter().chain(&['…']).chain(end).collect()
}

/// What each switch is joined to, as indices of a drawing's nodes.
pub struct Graph {
    pub neighbours: Vec<Vec<usize>>,
    pub hosts: Vec<Vec<usize>>,
}

impl Graph {
    pub fn of(topology: &Topology) -> Self {
        let switches = topology.switches.len();
        let mut graph =
            Self { neighbours: vec![Vec::new(); switches], hosts: vec![Vec::new(); switches] };
        for link in &topology.links {
            let [a, b] = [link.a, link.b].map(|id| usize::from(id.0));
            graph.neighbours[a].push(b);
            graph.neighbours[b].push(a);
        }
        for (index, host) in topology.hosts.iter().enumerate() {
            graph.hosts[usize::from(host.switch.0)].push(switches + index);
        }
        for neighbours in &mut graph.neighbours {
            neighbours.sort_unstable();
            neighbours.dedup();
        }
        graph
    }

    /// The hops from the nearest of `sources` to each switch, over switches that are `allowed`.
    pub fn hops(&self, sources: &[usize], allowed: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
        let (mut hops, mut queue) = (vec![None; self.neighbours.len()], sources.to_vec());
        sources.iter().for_each(|&source| hops[source] = Some(0));
        let mut done = 0;
        while let Some(&switch) = queue.get(done) {
            for &next in &self.neighbours[switch] {
                if hops[next].is_none() && allowed(next) {
                    hops[next] = hops[switch].map(|hops| hops + 1);
                    queue.push(next);
                }
            }
            done += 1;
        }
        hops
    }
}
