//! A central model of PTP's best-master algorithm (FRANCIS, section 7.2.1).

use std::time::Duration;

use super::baselines::Recovery;
use super::graph::Graph;
use crate::random::Random;

const ANNOUNCE_NS: u64 = 100_000;
/// The size of an announce message, with its Ethernet header and check sequence.
const ANNOUNCE_BYTES: f64 = 82.0;
const ASSUMPTIONS: &[&str] = &[
    "Our root is its grandmaster, with the least id next in line, and each switch follows the neighbour with the fewest steps to it.",
    "Each switch sends an announce of 82 bytes on every link each 100 µs, at its own random phase.",
    "A parent times out three intervals after its last announce, and news moves one hop with each announce.",
    "No frame is lost and stale announces never mislead a switch, which favours PTP.",
];

pub fn recover(before: &Graph, after: &Graph, root: Option<usize>, seed: u64) -> Recovery {
    let (old, new) = (before.search_from(root, &[]), after.search_from(root, &[]));
    let (unbroken, mut random) = (after.follow(&old.parents, &[]), Random::new(seed));
    let phases: Vec<u64> = unbroken.iter().map(|_| random.within(&(0..=ANNOUNCE_NS - 1))).collect();
    let announce = |switch: usize, time: u64| {
        time + (phases[switch] + ANNOUNCE_NS - time % ANNOUNCE_NS) % ANNOUNCE_NS
    };

    // When each switch learns that its way is broken.
    let mut learns = vec![0; phases.len()];
    for &switch in old.order.iter().filter(|&&switch| unbroken[switch].is_none()) {
        learns[switch] = match old.parents[switch] {
            Some(parent) if after.joins(switch, parent) => announce(parent, learns[parent]),
            Some(parent) => phases[parent] + 2 * ANNOUNCE_NS,
            None => 0,
        };
    }

    // When it has waves again, and when it knows its last parent and its steps.
    let (mut back, mut knows) = (vec![0; phases.len()], vec![0; phases.len()]);
    let mut outages = Vec::new();
    for &switch in new.order.iter().filter(|&&switch| unbroken[switch].is_none()) {
        let heard = |other: usize| {
            let news = if unbroken[other].is_some() { 0 } else { announce(other, knows[other]) };
            news.max(learns[switch])
        };
        let nearer = after.neighbours[switch]
            .iter()
            .filter(|&&other| new.depths[other] < new.depths[switch]);
        let ways =
            nearer.map(
                |&other| {
                    if old.parents[switch] == Some(other) { back[other] } else { heard(other) }
                },
            );
        let times = (ways.min(), new.parents[switch].map(heard));
        (back[switch], knows[switch]) =
            (times.0.unwrap_or(learns[switch]), times.1.unwrap_or(learns[switch]));
        outages.push((old.depths[switch], Duration::from_nanos(back[switch])));
    }
    Recovery {
        name: "PTP",
        assumptions: ASSUMPTIONS,
        outages,
        height: new.order.iter().map(|&switch| new.depths[switch]).max().unwrap_or(0),
        optimised: Duration::from_nanos(knows.into_iter().max().unwrap_or(0)),
        mbit_per_link: ANNOUNCE_BYTES * 8e3 / ANNOUNCE_NS as f64,
    }
}
