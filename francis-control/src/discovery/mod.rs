//! Finds the neighbours on the wire, floods a directory of all switches, and computes every
//! equal-cost shortest next hop. A switch starts out knowing only its own configuration.
//!
//! `adjacency` decides which links are up. `origin` writes them into this switch's records, which
//! `flooding` copies into every switch's `database`, from which `routes` fills the tables.

mod adjacency;
mod conflict;
mod database;
mod flooding;
mod origin;
mod routes;
#[cfg(test)]
mod tests;
mod throttle;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use francis_common::{Mac, Port, SwitchId};
use ipnet::IpNet;

use adjacency::{Adjacency, Change};
use conflict::Conflicts;
use database::Database;
use flooding::Flooding;
use origin::Origin;
use routes::Tables;
use throttle::Throttle;
use wire::{Body, Item, Link, Message, Record};

/// The most prefixes that one switch announces.
pub const MAX_PREFIXES: usize = 256;

/// The time between hellos. Every longer timeout counts these ticks, and a late timer is still one
/// tick, so a machine that stalls does not take its neighbours for dead.
const TICK: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub id: SwitchId,
    /// Cut to 128 bytes.
    pub name: String,
    /// Random for each start. A later start need not have a larger one.
    pub incarnation: u64,
    /// The ports that face other switches.
    pub ports: Vec<Port>,
    /// What is reached through this switch. Any beyond [`MAX_PREFIXES`] are ignored.
    pub prefixes: Vec<IpNet>,
}

/// What the daemon must do, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Send this after an Ethernet header. It has at most 1280 bytes.
    Send {
        port: Port,
        payload: Vec<u8>,
    },
    NeighbourUp {
        port: Port,
        id: SwitchId,
        name: String,
        mac: Mac,
    },
    NeighbourDown {
        port: Port,
        cause: DownCause,
    },
    /// The ports on shortest paths to `destination`, ascending. None: remove the route.
    Route {
        destination: SwitchId,
        ports: Vec<Port>,
    },
    /// The reachable switch of lowest id that announces `prefix`. `None`: remove the prefix.
    Prefix {
        prefix: IpNet,
        owner: Option<SwitchId>,
    },
    /// A mistake in the configuration or the cabling, for the operator. Each is said once.
    Conflict(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DownCause {
    Carrier,
    /// One end no longer hears the other.
    Silence,
    Restart,
}

impl fmt::Display for DownCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Carrier => "carrier",
            Self::Silence => "silence",
            Self::Restart => "restart",
        })
    }
}

/// How much of the fabric a switch sees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// The reachable switches, this one included.
    pub switches: usize,
    /// The links among them that both ends list. Parallel links each count.
    pub links: usize,
    /// Routes and prefixes reflect the database, and no reachable switch has a part missing.
    pub settled: bool,
}

/// The message does not follow the wire format, and was discarded whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed discovery message")]
pub struct Malformed;

/// One switch's share of the link-state protocol.
#[derive(Debug)]
pub struct Discovery {
    config: Config,
    adjacencies: BTreeMap<Port, Adjacency>,
    origin: Origin,
    database: Database,
    flooding: Flooding,
    tables: Tables,
    conflicts: Conflicts,
    next_tick: Option<Duration>,
    /// Paces origination and route computation.
    recompute: Throttle,
    outputs: VecDeque<Output>,
}

impl Discovery {
    /// Ports start without carrier.
    pub fn new(mut config: Config) -> Self {
        origin::fit_to_records(&mut config);
        let mut discovery = Self {
            adjacencies: config.ports.iter().map(|&port| (port, Adjacency::new(port))).collect(),
            origin: Origin::default(),
            database: Database::default(),
            flooding: Flooding::new(config.incarnation),
            tables: Tables::default(),
            conflicts: Conflicts::default(),
            next_tick: None,
            recompute: Throttle::new(Duration::from_millis(2), Duration::from_millis(50)),
            outputs: VecDeque::new(),
            config,
        };
        discovery.originate(Duration::ZERO);
        discovery.compute();
        discovery
    }

    pub fn handle_carrier(&mut self, now: Duration, port: Port, up: bool) {
        let Some(adjacency) = self.adjacencies.get_mut(&port) else { return };
        let change = adjacency.handle_carrier(up);
        self.next_tick.get_or_insert(now + TICK);
        self.apply(now, port, change);
    }

    /// Takes what follows the Ethernet header of a frame from `from`. Padding may follow it.
    pub fn handle_message(
        &mut self,
        now: Duration,
        port: Port,
        from: Mac,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let Message { incarnation, body } = Message::parse(payload)?;
        let Some(adjacency) = self.adjacencies.get_mut(&port) else { return Ok(()) };
        match body {
            Body::Hello(hello)
                if (hello.id, incarnation) == (self.config.id, self.config.incarnation) =>
            {
                self.outputs.extend(self.conflicts.looped(port, hello.port));
            }
            Body::Hello(hello) if hello.id == self.config.id => {
                if adjacency.handle_twin(&self.config, incarnation, &hello) {
                    self.outputs.extend(self.conflicts.same_id(hello.id, &hello.name));
                }
            }
            Body::Hello(hello) => {
                let change = adjacency.handle_hello(&self.config, from, incarnation, hello);
                self.apply(now, port, change);
            }
            Body::Update(items) => {
                if adjacency.admit(incarnation) {
                    items.into_iter().for_each(|item| self.handle_item(now, port, item));
                }
            }
        }
        Ok(())
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        if self.next_tick.is_some_and(|tick| tick <= now) {
            self.next_tick = Some(now + TICK);
            self.tick(now);
        }
        if self.recompute.fire(now) {
            self.originate(now);
            self.compute();
        }
        self.flooding.handle_timeout(now, &self.database, &mut self.outputs);
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        [self.next_tick, self.recompute.due(), self.flooding.poll_timeout()]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn view(&self) -> View {
        let view = self.tables.view;
        View { settled: view.settled && self.recompute.due().is_none(), ..view }
    }

    fn tick(&mut self, now: Duration) {
        let changes: Vec<_> = self
            .adjacencies
            .iter_mut()
            .map(|(&port, adjacency)| (port, adjacency.tick()))
            .collect();
        for (port, change) in changes {
            self.apply(now, port, change);
        }
        if self.origin.tick() {
            self.recompute.request(now);
        }
        self.database.tick();
        self.flooding.tick(now, &self.database, &mut self.outputs);
    }

    fn apply(&mut self, now: Duration, port: Port, change: Change) {
        let Some(adjacency) = self.adjacencies.get_mut(&port) else { return };
        if let Some(cause) = change.down {
            self.outputs.push_back(Output::NeighbourDown { port, cause });
            self.flooding.close(port);
            self.recompute.request(now);
        }
        if change.hello {
            self.outputs.push_back(Output::Send { port, payload: adjacency.hello(&self.config) });
        }
        if change.up
            && let Some(peer) = adjacency.neighbour()
        {
            let (id, name, mac) = (peer.id, peer.name.clone(), peer.mac);
            self.outputs.push_back(Output::NeighbourUp { port, id, name, mac });
            self.flooding.open(now, port, &self.database);
            self.recompute.request(now);
        }
    }

    fn handle_item(&mut self, now: Duration, port: Port, item: Item) {
        match item {
            Item::Record(record) => self.handle_record(now, port, record),
            Item::Ack(key, version) => self.flooding.handle_ack(port, key, version, &self.database),
            Item::Digest(digest) => self.flooding.handle_digest(now, port, digest, &self.database),
        }
    }

    fn handle_record(&mut self, now: Duration, port: Port, record: Record) {
        let key = record.key;
        let is_own = key.origin == self.config.id;
        if is_own && record.overtook == Some(self.config.incarnation) {
            self.outputs.extend(self.conflicts.same_id(key.origin, &record.name));
        }
        if !self.flooding.handle_record(now, port, &record, &self.database) {
            return;
        }
        if is_own {
            self.origin.challenge(&self.config, &record);
            self.recompute.request(now);
        } else if self.database.has_room_for(key) {
            self.database.insert(record);
            self.flooding.spread(now, key, Some(port));
            self.recompute.request(now);
        }
    }

    fn originate(&mut self, now: Duration) {
        let links: Vec<_> = self
            .adjacencies
            .iter()
            .map(|(&port, adjacency)| {
                adjacency.neighbour().map(|peer| Link { port, peer: peer.id, peer_port: peer.port })
            })
            .collect();
        for record in self.origin.changed_records(&self.config, &links, &self.database) {
            self.flooding.spread(now, record.key, None);
            self.database.insert(record);
        }
    }

    fn compute(&mut self) {
        let tables = Tables::compute(self.config.id, &self.database);
        tables.emit_changes(&self.tables, &mut self.outputs);
        for &(prefix, owner, rival) in &tables.contested {
            let named = |id| (id, self.database.name(id));
            self.outputs.extend(self.conflicts.same_prefix(prefix, named(owner), named(rival)));
        }
        self.database.mark_reachable(|id| id == self.config.id || tables.reaches(id));
        self.tables = tables;
    }
}
