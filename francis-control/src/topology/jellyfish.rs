//! Generates Jellyfish topologies: connected random graphs whose switches have equal degree.
//!
//! Joining free ports at random can get stuck or leave islands. This starts from a regular graph
//! instead, and swaps the ends of random links, which keeps every degree. One ring through all the
//! switches, in random order, is never swapped, so the result is connected with no retries.

use std::collections::HashSet;

use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::{Role, Size, Topology};

/// Each round offers every link a swap, and picks it as a partner about once more.
const SWAP_ROUNDS: usize = 4;

/// A link's ends, the lower first.
type Pair = (u16, u16);

/// If `switches` and `degree` are both odd, one switch has one link fewer.
pub(super) fn generate(
    switches: u64,
    degree: u64,
    hosts_each: u64,
    seed: u64,
) -> Result<Topology, String> {
    Size { switches, hosts: switches * hosts_each, links: switches * degree / 2 }.check()?;
    if switches == 0 {
        return Err("it needs at least one switch (try jellyfish:10x3x1)".to_owned());
    }
    let (least, most) = (2.min(switches - 1), switches - 1);
    if degree > most {
        return Err(format!("too few switches for that degree (use a degree of at most {most})"));
    }
    if degree < least {
        let mend = format!("use a degree of at least {least}");
        return Err(format!("that degree cannot connect {switches} switches ({mend})"));
    }

    let mut rng = SplitMix64::seed_from_u64(seed);
    let mut order: Vec<u16> = (0..switches as u16).collect();
    for last in (1..order.len()).rev() {
        order.swap(last, below(&mut rng, last + 1));
    }
    let mut pairs = ring_with_chords(&order, degree as usize);
    swap_chords(&mut pairs, order.len(), &mut rng);
    pairs.sort_unstable();

    let mut topology = Topology::default();
    let ids = topology.add_tier(Role::Switch, order.len());
    topology.add_hosts(&ids, hosts_each as usize);
    for (a, b) in pairs {
        topology.add_link(ids[usize::from(a)], ids[usize::from(b)]);
    }
    Ok(topology)
}

/// Links each switch to its nearest in `order`, and for an odd degree to the one opposite.
/// The ring comes first.
fn ring_with_chords(order: &[u16], degree: usize) -> Vec<Pair> {
    let n = order.len();
    let link = |from: usize, step: usize| pair(order[from], order[(from + step) % n]);
    let mut pairs = Vec::with_capacity(n * degree / 2);
    for step in 1..=degree / 2 {
        pairs.extend((0..n).map(|from| link(from, step)));
    }
    if degree % 2 == 1 {
        pairs.extend((0..n / 2).map(|from| link(from, n / 2)));
    }
    pairs
}

/// Turns links a–b and c–d into a–c and b–d, unless that makes a loop or a parallel link.
fn swap_chords(pairs: &mut [Pair], ring_length: usize, rng: &mut SplitMix64) {
    let mut present: HashSet<Pair> = pairs.iter().copied().collect();
    let chords = pairs.get_mut(ring_length..).unwrap_or_default();
    for _ in 0..SWAP_ROUNDS {
        for this in 0..chords.len() {
            let other = below(rng, chords.len());
            let ((a, b), (c, d)) = (chords[this], chords[other]);
            let (c, d) = if below(rng, 2) == 0 { (c, d) } else { (d, c) };
            let swapped = [pair(a, c), pair(b, d)];
            if swapped.iter().any(|new| new.0 == new.1 || present.contains(new)) {
                continue;
            }
            present.remove(&chords[this]);
            present.remove(&chords[other]);
            present.extend(swapped);
            [chords[this], chords[other]] = swapped;
        }
    }
}

fn pair(a: u16, b: u16) -> Pair {
    (a.min(b), a.max(b))
}

/// Uses the generator's raw output, which its algorithm fixes: a library's range sampling may
/// change between releases, and with it the graph that a published seed stands for.
fn below(rng: &mut SplitMix64, bound: usize) -> usize {
    (rng.next_u64() % bound as u64) as usize
}
