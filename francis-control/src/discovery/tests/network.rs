//! Switches joined by slow and lossy cables under a virtual clock, and the central answer that
//! they must come to.

use std::collections::BTreeSet;

use super::*;

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z ^ (z >> 31)) % limit
    }

    pub fn index(&mut self, length: usize) -> usize {
        self.below(length as u64) as usize
    }
}

type End = (usize, Port);

pub struct Cable {
    pub ends: [End; 2],
    pub carrier: bool,
    /// Whether frames from each end get through.
    pub passes: [bool; 2],
}

/// A switch, and the tables that its outputs have built.
pub struct Node {
    pub config: Config,
    pub machine: Option<Discovery>,
    pub routes: BTreeMap<SwitchId, Vec<Port>>,
    pub prefixes: BTreeMap<IpNet, SwitchId>,
    pub neighbours: BTreeMap<Port, SwitchId>,
    pub downs: Vec<DownCause>,
    pub conflicts: Vec<String>,
}

pub struct Network {
    pub nodes: Vec<Node>,
    pub cables: Vec<Cable>,
    pub now: Duration,
    pub delay: Duration,
    /// The most random extra delay, which reorders frames.
    pub jitter: Duration,
    pub loss_percent: u64,
    pub random: Random,
    pub frames: u64,
    in_flight: BTreeMap<(Duration, u64), (usize, End, Vec<u8>)>,
}

pub fn prefix(node: usize, index: usize) -> IpNet {
    format!("fd00:{node:x}:{index:x}::/64").parse().unwrap()
}

impl Network {
    /// No switch is running yet.
    pub fn new(switches: usize, links: &[(usize, usize)]) -> Self {
        let node = |index| Node {
            config: Config {
                id: SwitchId(index as u16),
                name: format!("s{index}"),
                incarnation: 0,
                ports: Vec::new(),
                prefixes: vec![prefix(index, 0), format!("10.{index}.0.0/16").parse().unwrap()],
            },
            machine: None,
            routes: BTreeMap::new(),
            prefixes: BTreeMap::new(),
            neighbours: BTreeMap::new(),
            downs: Vec::new(),
            conflicts: Vec::new(),
        };
        let mut nodes: Vec<_> = (0..switches).map(node).collect();
        let mut plug = |index: usize| {
            let ports = &mut nodes[index].config.ports;
            let port = Port(ports.len() as u16);
            ports.push(port);
            (index, port)
        };
        let cable = |&(a, b)| Cable { ends: [plug(a), plug(b)], carrier: true, passes: [true; 2] };
        let cables = links.iter().map(cable).collect();
        Self {
            nodes,
            cables,
            now: Duration::ZERO,
            delay: Duration::from_micros(100),
            jitter: Duration::ZERO,
            loss_percent: 0,
            random: Random(0),
            frames: 0,
            in_flight: BTreeMap::new(),
        }
    }

    pub fn start_all(&mut self) {
        (0..self.nodes.len()).for_each(|index| self.start(index));
    }

    /// Starts or restarts a switch, with no memory.
    pub fn start(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.config.incarnation = self.random.below(u64::MAX);
        (node.routes, node.prefixes, node.neighbours) = Default::default();
        let machine = node.machine.insert(Discovery::new(node.config.clone()));
        for cable in &self.cables {
            for (_, port) in cable.ends.into_iter().filter(|end| end.0 == index) {
                machine.handle_carrier(self.now, port, cable.carrier);
            }
        }
        self.drain(index);
    }

    pub fn set_carrier(&mut self, cable: usize, up: bool) {
        self.cables[cable].carrier = up;
        for (index, port) in self.cables[cable].ends {
            if let Some(machine) = &mut self.nodes[index].machine {
                machine.handle_carrier(self.now, port, up);
            }
            self.drain(index);
        }
    }

    pub fn machine(&mut self, index: usize) -> &mut Discovery {
        self.nodes[index].machine.as_mut().unwrap()
    }

    pub fn run(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        loop {
            let timers = self.nodes.iter().enumerate().filter_map(|(index, node)| {
                Some((node.machine.as_ref()?.poll_timeout()?, Some(index)))
            });
            let arrival = self.in_flight.keys().next().map(|&(time, _)| (time, None));
            let Some((time, timer)) = timers.chain(arrival).min().filter(|next| next.0 <= end)
            else {
                break;
            };
            self.now = time.max(self.now);
            let now = self.now;
            if let Some(index) = timer {
                self.machine(index).handle_timeout(now);
                self.drain(index);
            } else if let Some((_, (sender, (index, port), payload))) = self.in_flight.pop_first()
                && let Some(machine) = &mut self.nodes[index].machine
            {
                machine
                    .handle_message(now, port, Mac([2, 0, 0, 0, 0, sender as u8]), &payload)
                    .unwrap();
                self.drain(index);
            }
        }
        self.now = end;
    }

    /// Applies a switch's outputs, each of which must change something.
    fn drain(&mut self, index: usize) {
        while let Some(output) = self.nodes[index].machine.as_mut().and_then(Discovery::poll_output)
        {
            let node = &mut self.nodes[index];
            match output {
                Output::Send { port, payload } => self.transmit((index, port), payload),
                Output::NeighbourUp { port, id, .. } => {
                    assert_eq!(node.neighbours.insert(port, id), None)
                }
                Output::NeighbourDown { port, cause } => {
                    node.neighbours.remove(&port).unwrap();
                    node.downs.push(cause);
                }
                Output::Route { destination, ports } if ports.is_empty() => {
                    node.routes.remove(&destination).unwrap();
                }
                Output::Route { destination, ports } => {
                    assert_ne!(node.routes.insert(destination, ports.clone()), Some(ports));
                }
                Output::Prefix { prefix, owner: None } => {
                    node.prefixes.remove(&prefix).unwrap();
                }
                Output::Prefix { prefix, owner: Some(owner) } => {
                    assert_ne!(node.prefixes.insert(prefix, owner), Some(owner))
                }
                Output::Conflict(text) => node.conflicts.push(text),
            }
        }
    }

    fn transmit(&mut self, from: End, mut payload: Vec<u8>) {
        assert!(payload.len() <= 1280);
        payload.resize(payload.len().max(46), 0);
        self.frames += 1;
        let cable = self.cables.iter().find(|cable| cable.ends.contains(&from)).unwrap();
        let side = usize::from(cable.ends[1] == from);
        if cable.carrier && cable.passes[side] && self.random.below(100) >= self.loss_percent {
            let jitter =
                Duration::from_micros(self.random.below(self.jitter.as_micros() as u64 + 1));
            let arrival = (self.now + self.delay + jitter, self.frames);
            self.in_flight.insert(arrival, (from.0, cable.ends[1 - side], payload));
        }
    }

    /// Checks every running switch against a central search of the cables that work.
    #[track_caller]
    pub fn assert_converged(&self) {
        let works = |cable: &&Cable| {
            let [(a, _), (b, _)] = cable.ends;
            let running = self.nodes[a].machine.is_some() && self.nodes[b].machine.is_some();
            a != b && running && cable.carrier && cable.passes == [true; 2]
        };
        let mut exits = vec![Vec::new(); self.nodes.len()];
        for &Cable { ends: [a, b], .. } in self.cables.iter().filter(works) {
            exits[a.0].push((a.1, b.0));
            exits[b.0].push((b.1, a.0));
        }
        let distances: Vec<_> = (0..exits.len()).map(|from| distances(&exits, from)).collect();
        for (index, node) in self.nodes.iter().enumerate() {
            let Some(machine) = &node.machine else { continue };
            let (mut routes, mut prefixes, mut link_ends) = (BTreeMap::new(), BTreeMap::new(), 0);
            for (&to, &distance) in distances[index].iter().rev() {
                let Config { id, prefixes: announced, .. } = &self.nodes[to].config;
                let closer =
                    exits[index].iter().filter(|(_, next)| distances[*next][&to] < distance);
                let ports: BTreeSet<_> = closer.map(|&(port, _)| port).collect();
                routes.extend((to != index).then(|| (*id, Vec::from_iter(ports))));
                prefixes.extend(announced.iter().map(|&prefix| (prefix, *id)));
                link_ends += exits[to].len();
            }
            let view =
                View { switches: distances[index].len(), links: link_ends / 2, settled: true };
            assert_eq!((machine.view(), &node.routes), (view, &routes), "switch {index}");
            assert_eq!(node.prefixes, prefixes, "switch {index}");
            assert_eq!(node.neighbours.len(), exits[index].len(), "switch {index}");
        }
    }
}

fn distances(exits: &[Vec<(Port, usize)>], from: usize) -> BTreeMap<usize, usize> {
    let mut found = BTreeMap::new();
    let mut queue = VecDeque::from([(from, 0)]);
    while let Some((node, distance)) = queue.pop_front() {
        if *found.entry(node).or_insert(usize::MAX) == usize::MAX {
            found.insert(node, distance);
            queue.extend(exits[node].iter().map(|&(_, next)| (next, distance + 1)));
        }
    }
    found
}
