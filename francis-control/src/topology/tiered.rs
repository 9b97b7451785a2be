//! Generates the Clos topologies: FatTrees, AB FatTrees (F10 section 4), leaf-spine and Jupiter.
//!
//! Switches are numbered from the lowest tier up, and each link's `a` is its lower end.

use std::fmt;

use francis_common::{Port, SwitchId};

use super::{Role, Shape, Size, Topology};

/// With `levels` of switches, and `pods` subtrees under the roots, or else all `k`.
pub(super) fn fat_tree(
    k: u64,
    is_skewed: bool,
    levels: u64,
    pods: Option<u64>,
) -> Result<Topology, String> {
    if !(3..=8).contains(&levels) {
        return Err("a FatTree has from 3 to 8 levels".to_owned());
    }
    let (half, pods) = (k.div_ceil(2), pods.unwrap_or(k));
    let groups = half.saturating_pow(levels as u32 - 2).min(1 << 20);
    let (width, ports) = (pods * groups, (pods * groups).saturating_mul(half));
    let switches = (levels - 1) * width + groups * half;
    Size { switches, hosts: ports, links: ports.saturating_mul(levels - 1) }.check()?;
    if k < 2 {
        return Err("a FatTree's switches need at least 2 ports (try K = 4)".to_owned());
    }
    if !k.is_multiple_of(2) {
        let mend = format!("use {} or {}", k - 1, k + 1);
        return Err(format!("K must be even, as half of a switch's ports face up ({mend})"));
    }
    if !(2..=k).contains(&pods) {
        return Err(format!("the roots have from 2 to {k} subtrees"));
    }
    let (half, top, pods) = (half as usize, levels as u8 - 1, pods as usize);
    Ok(Topology::of_shape(Shape { half, top, pods, is_skewed }))
}

/// The testbed of FRANCIS appendix H.1: a 4-ary FatTree less one core and one pod.
pub(super) fn fat_tree_3_4() -> Topology {
    let mut topology = Topology::of_shape(Shape { half: 2, top: 2, pods: 3, is_skewed: false });
    topology.switches.pop();
    topology.links.retain(|link| usize::from(link.b.0) < topology.switches.len());
    topology
}

impl Topology {
    /// Builds the tree of `shape`, whose size must be within the limits.
    pub fn of_shape(shape: Shape) -> Self {
        let mut topology = Self::default();
        let edges = topology.add_tier(Role::Edge, shape.width());
        let aggs = topology.add_tier(Role::Agg, shape.width() * usize::from(shape.top - 1));
        topology.add_tier(Role::Core, shape.switches() - edges.len() - aggs.len());
        topology.add_hosts(&edges, shape.half);
        for &child in edges.iter().chain(&aggs) {
            for parent in shape.position(child).into_iter().flat_map(|at| shape.parents(at)) {
                topology.add_link(child, shape.id(parent));
            }
        }
        topology
    }

    /// The FatTree whose switches, in their order, and links it has, with hosts only on the edges.
    pub fn shape(&self) -> Option<Shape> {
        let ends = |topology: &Self| {
            let mut ends: Vec<_> = topology
                .links
                .iter()
                .map(|link| (link.a.min(link.b), link.a.max(link.b)))
                .collect();
            ends.sort_unstable();
            ends
        };
        let own = ends(self);
        let degree =
            |id: usize| own.iter().filter(|(a, b)| [a.0, b.0].contains(&(id as u16))).count();
        let (half, pods) = (degree(0), degree(self.switches.len().checked_sub(1)?));
        let fits = |shape: &Shape| {
            (1..=Port::LIMIT).contains(&half)
                && (2..=2 * half).contains(&pods)
                && shape.switches() == self.switches.len()
                && self.hosts.iter().all(|host| usize::from(host.switch.0) < shape.width())
                && ends(&Self::of_shape(*shape)) == own
        };
        let mut shapes = (2..8)
            .flat_map(|top| [false, true].map(|is_skewed| Shape { half, top, pods, is_skewed }));
        shapes.find(fits)
    }
}

impl fmt::Display for Shape {
    /// The name of the built-in topology.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}fattree{}", if self.is_skewed { "ab" } else { "" }, 2 * self.half)?;
        match (self.top, self.pods == 2 * self.half) {
            (2, true) => Ok(()),
            (top, true) => write!(f, ":{}", top + 1),
            (top, false) => write!(f, ":{}x{}", top + 1, self.pods),
        }
    }
}

pub(super) fn leaf_spine(leaves: u64, spines: u64, hosts_each: u64) -> Result<Topology, String> {
    if leaves == 0 || spines == 0 {
        return Err("it needs at least one leaf and one spine (try leafspine:2x2x1)".to_owned());
    }
    Size { switches: leaves + spines, hosts: leaves * hosts_each, links: leaves * spines }
        .check()?;
    let mut topology = Topology::default();
    let leaves = topology.add_tier(Role::Leaf, leaves as usize);
    let spines = topology.add_tier(Role::Spine, spines as usize);
    topology.add_hosts(&leaves, hosts_each as usize);
    mesh(&mut topology, &leaves, &spines);
    Ok(topology)
}

/// Jupiter with each chip as a switch. Top-of-rack chips are edges, those of middle blocks are
/// aggs, and those of spine blocks are cores.
pub(super) fn jupiter() -> Topology {
    const BLOCKS: usize = 64;
    const RACKS_PER_BLOCK: usize = 128;
    const MIDDLES_PER_BLOCK: usize = 8;
    const SPINE_BLOCKS: usize = 256;
    // The chips in the lower and upper stages of a middle block and of a spine block.
    const MIDDLE_LOWER: usize = 8;
    const MIDDLE_CHIPS: usize = MIDDLE_LOWER + 8;
    const SPINE_LOWER: usize = 16;
    const SPINE_CHIPS: usize = SPINE_LOWER + 8;
    // The ports that a chip has for links between middle blocks and spine blocks.
    const TRUNK_PORTS: usize = 8;

    let mut topology = Topology::default();
    let racks = topology.add_tier(Role::Edge, BLOCKS * RACKS_PER_BLOCK);
    let middles = topology.add_tier(Role::Agg, BLOCKS * MIDDLES_PER_BLOCK * MIDDLE_CHIPS);
    let spines = topology.add_tier(Role::Core, SPINE_BLOCKS * SPINE_CHIPS);
    topology.add_hosts(&racks, 1);

    let blocks =
        racks.chunks(RACKS_PER_BLOCK).zip(middles.chunks(MIDDLES_PER_BLOCK * MIDDLE_CHIPS));
    for (block, (racks, middles)) in blocks.enumerate() {
        let mut uplinks = Vec::new();
        for middle in middles.chunks(MIDDLE_CHIPS) {
            let (lower, upper) = middle.split_at(MIDDLE_LOWER);
            for (racks, &chip) in racks.chunks(RACKS_PER_BLOCK / MIDDLE_LOWER).zip(lower) {
                mesh(&mut topology, racks, &[chip]);
            }
            mesh(&mut topology, lower, upper);
            uplinks.extend(upper.iter().flat_map(|&chip| [chip; TRUNK_PORTS]));
        }
        // A block's 512 uplinks go twice round the spine blocks, to a different chip each time.
        for (round, uplinks) in uplinks.chunks(SPINE_BLOCKS).enumerate() {
            for (&chip, spine) in uplinks.iter().zip(spines.chunks(SPINE_CHIPS)) {
                topology.add_link(chip, spine[(round * BLOCKS + block) / TRUNK_PORTS]);
            }
        }
    }
    for spine in spines.chunks(SPINE_CHIPS) {
        let (lower, upper) = spine.split_at(SPINE_LOWER);
        mesh(&mut topology, lower, upper);
    }
    topology
}

/// Links every switch of `lower` to every switch of `upper`.
fn mesh(topology: &mut Topology, lower: &[SwitchId], upper: &[SwitchId]) {
    for &a in lower {
        for &b in upper {
            topology.add_link(a, b);
        }
    }
}
