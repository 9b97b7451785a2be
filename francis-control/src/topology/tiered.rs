//! Generates the Clos topologies: FatTrees, AB FatTrees (F10 section 4), leaf-spine and Jupiter.
//!
//! Switches are numbered from the lowest tier up, and each link's `a` is its lower end.

use francis_common::SwitchId;

use super::{Role, Size, Topology};

/// How a FatTree's pods connect to its cores.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wiring {
    /// Every pod is of type A.
    Standard,
    /// Even pods are of type A and odd pods of type B.
    Alternating,
}

pub(super) fn fat_tree(k: u64, wiring: Wiring) -> Result<Topology, String> {
    Size { switches: 5 * k * k / 4, hosts: k * k * k / 4, links: k * k * k / 2 }.check()?;
    if k < 2 {
        return Err("a FatTree's switches need at least 2 ports (try K = 4)".to_owned());
    }
    if !k.is_multiple_of(2) {
        let mend = format!("use {} or {}", k - 1, k + 1);
        return Err(format!("K must be even, as half of a switch's ports face up ({mend})"));
    }
    let p = k as usize / 2;
    Ok(pods_under_cores(p, 2 * p, p * p, wiring))
}

/// The testbed of FRANCIS appendix H.1: a 4-ary FatTree less one core and one pod.
pub(super) fn fat_tree_3_4() -> Topology {
    pods_under_cores(2, 3, 3, Wiring::Standard)
}

/// The first `pods` pods and `cores` cores of the FatTree whose switches have `p` ports each way.
fn pods_under_cores(p: usize, pods: usize, cores: usize, wiring: Wiring) -> Topology {
    let mut topology = Topology::default();
    let edges = topology.add_tier(Role::Edge, pods * p);
    let aggs = topology.add_tier(Role::Agg, pods * p);
    let cores = topology.add_tier(Role::Core, cores);
    topology.add_hosts(&edges, p);
    for (edges, aggs) in edges.chunks(p).zip(aggs.chunks(p)) {
        mesh(&mut topology, edges, aggs);
    }
    for (pod, aggs) in aggs.chunks(p).enumerate() {
        let type_b = wiring == Wiring::Alternating && pod % 2 == 1;
        for (j, &agg) in aggs.iter().enumerate() {
            let parents = (0..p).map(|n| if type_b { j + n * p } else { j * p + n });
            for &core in parents.filter_map(|parent| cores.get(parent)) {
                topology.add_link(agg, core);
            }
        }
    }
    topology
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
