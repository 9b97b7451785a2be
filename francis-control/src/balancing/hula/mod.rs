//! HULA (Katta, Hira, Kim, Sivaraman and Rexford, 2016), the baseline that P4TE is measured against.
//!
//! Probes spread from each switch that has hosts, carrying the highest utilisation on their path,
//! and each switch keeps the one best next hop. In a fat tree, HULA sends a probe from below out of
//! all other ports and one from above only down. That is the same as sending it away from its
//! origin and accepting it only on a shortest path, which works on any graph.

mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use francis_common::{Port, SwitchId};

use self::wire::Utilisation;

/// A best hop that has sent no probe for this many periods yields to any other.
const PERIODS_TO_AGE: u32 = 3;
/// The time constant of a link's utilisation, in periods.
const SMOOTHING: f64 = 2.0;

#[derive(Debug, PartialEq, Eq)]
pub enum Output {
    Send { port: Port, payload: Vec<u8> },
    BestHop { destination: SwitchId, port: Port },
}

/// A live fabric port, at the start of a period.
pub struct Sample {
    pub port: Port,
    /// The bytes that the port has sent so far.
    pub sent: u64,
    /// The link's rate. `None` if it is unlimited, and so never busy.
    pub bits_per_second: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
#[error("a truncated probe")]
pub struct Malformed;

struct Best {
    port: Port,
    utilisation: Utilisation,
    heard: Duration,
}

#[derive(Default)]
struct Destination {
    ports: Vec<Port>,
    best: Option<Best>,
}

struct Link {
    sampled: Duration,
    sent: u64,
    utilisation: f64,
}

pub struct Hula {
    /// This switch, if it has hosts.
    origin: Option<SwitchId>,
    period: Duration,
    destinations: BTreeMap<SwitchId, Destination>,
    links: BTreeMap<Port, Link>,
    outputs: VecDeque<Output>,
}

impl Hula {
    pub fn new(origin: Option<SwitchId>, period: Duration) -> Self {
        Self {
            origin,
            period,
            destinations: BTreeMap::new(),
            links: BTreeMap::new(),
            outputs: VecDeque::new(),
        }
    }

    pub fn set_period(&mut self, period: Duration) {
        self.period = period;
    }

    /// The ports on shortest paths to `destination`.
    pub fn handle_route(&mut self, destination: SwitchId, ports: &[Port]) {
        let entry = self.destinations.entry(destination).or_default();
        entry.ports = ports.to_vec();
        entry.best.take_if(|best| !ports.contains(&best.port));
    }

    pub fn handle_probe(
        &mut self,
        now: Duration,
        port: Port,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let own =
            self.links.get(&port).map_or(0, |link| (link.utilisation * 10_000.0) as Utilisation);
        for (destination, beyond) in wire::decode(payload).ok_or(Malformed)? {
            let Some(entry) =
                self.destinations.get_mut(&destination).filter(|entry| entry.ports.contains(&port))
            else {
                continue;
            };
            let utilisation = beyond.max(own);
            let yields = |best: &Best| {
                best.port == port
                    || utilisation < best.utilisation
                    || now > best.heard + PERIODS_TO_AGE * self.period
            };
            if entry.best.as_ref().is_none_or(yields) {
                let old = entry.best.replace(Best { port, utilisation, heard: now });
                if old.is_none_or(|old| old.port != port) {
                    self.outputs.push_back(Output::BestHop { destination, port });
                }
            }
        }
        Ok(())
    }

    /// Call this once a period: it measures the links and sends the probes.
    pub fn handle_period(&mut self, now: Duration, samples: impl IntoIterator<Item = Sample>) {
        for Sample { port, sent, bits_per_second } in samples {
            let link =
                self.links.entry(port).or_insert(Link { sampled: now, sent, utilisation: 0.0 });
            let elapsed = now.saturating_sub(link.sampled).as_secs_f64();
            if elapsed > 0.0 {
                let bits = sent.saturating_sub(link.sent) as f64 * 8.0;
                let busy = bits_per_second.map_or(0.0, |rate| bits / elapsed / rate as f64);
                let weight = 1.0 - (-elapsed / (SMOOTHING * self.period.as_secs_f64())).exp();
                *link = Link {
                    sampled: now,
                    sent,
                    utilisation: link.utilisation + weight * (busy - link.utilisation),
                };
            }

            let onward = self.destinations.iter().filter(|(_, entry)| !entry.ports.contains(&port));
            let onward =
                onward.filter_map(|(&id, entry)| Some((id, entry.best.as_ref()?.utilisation)));
            let entries: Vec<_> = self.origin.map(|id| (id, 0)).into_iter().chain(onward).collect();
            let probes = entries.chunks(wire::MAX_ENTRIES).map(wire::encode);
            self.outputs.extend(probes.map(|payload| Output::Send { port, payload }));
        }
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: Duration = Duration::from_millis(10);
    const FAR: SwitchId = SwitchId(9);

    /// A switch with three ports toward `FAR` and one away, after `periods` at these loads in percent.
    fn switch(loads: [u64; 4], periods: u32) -> Hula {
        let mut hula = Hula::new(None, PERIOD);
        hula.handle_route(FAR, &[Port(0), Port(1), Port(2)]);
        for period in 0..periods {
            let sample = |(port, load): (u16, u64)| Sample {
                port: Port(port),
                sent: u64::from(period) * load * 100,
                bits_per_second: Some(8_000_000),
            };
            hula.handle_period(PERIOD * period, (0..).zip(loads).map(sample));
        }
        hula
    }

    fn probe(hula: &mut Hula, period: u32, port: u16, percent: u16) -> Option<u16> {
        hula.handle_probe(PERIOD * period, Port(port), &wire::encode(&[(FAR, percent * 100)]))
            .unwrap();
        hula.poll_output().map(|output| match output {
            Output::BestHop { port, .. } => port.0,
            other => panic!("{other:?}"),
        })
    }

    #[test]
    fn the_path_whose_busiest_link_is_least_busy_wins() {
        let mut hula = switch([90, 10, 40, 0], 30);
        let chosen = [(0, 0), (1, 70), (2, 20), (3, 0), (1, 45)]
            .map(|(port, percent)| probe(&mut hula, 30, port, percent));
        assert_eq!(chosen, [Some(0), Some(1), Some(2), None, None]);

        hula.handle_period(
            PERIOD * 30,
            (0..4).map(|port| Sample { port: Port(port), sent: 0, bits_per_second: None }),
        );
        let Some(Output::Send { port: Port(3), payload }) = hula.poll_output() else {
            panic!("no probe away from FAR")
        };
        assert!(matches!(wire::decode(&payload).unwrap()[..], [(FAR, 3990..=4000)]));
        assert_eq!(hula.poll_output(), None);
    }

    #[test]
    fn a_best_hop_yields_once_it_gets_busy_or_falls_silent() {
        let mut hula = switch([0; 4], 2);
        assert_eq!(
            [(2, 0, 10), (2, 1, 50), (3, 0, 80), (3, 1, 50)]
                .map(|(t, port, load)| probe(&mut hula, t, port, load)),
            [Some(0), None, None, Some(1)]
        );
        assert_eq!([6, 7].map(|period| probe(&mut hula, period, 2, 99)), [None, Some(2)]);
    }
}
