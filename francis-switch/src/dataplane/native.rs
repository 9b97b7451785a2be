//! A switch's data plane as the link engine runs it: the same pipeline, compiled natively, over the
//! same maps.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use aya::maps::{Map, MapData};
use francis_common::Port;
use francis_common::balancer::abi::{Run, State};
use francis_common::flowlet::Flowlet;
use francis_common::maps::{Cables, FLOW_SLOTS, Switch};
use francis_common::metadata::{Kind, Metadata};
use francis_common::p4te::class::ByteCounter;
use francis_common::p4te::sender::Sender;
use francis_common::probe::Alert;
use francis_ebpf::native::{self, Entry};
use francis_ebpf::{Context, Kernel, Maps, Outcome, Table};
use serde::{Deserialize, Serialize};

use super::{DataPlane, Mapped, RELAY, program, syscall};
use crate::plugin::BalancerPlugin;

/// Added to a key of `ROUTED`. The engine cannot add to XDP's entries atomically, so it has its own.
pub(super) const ROUTED_IN_ENGINE: u32 = 1 << 15;
/// The most answers that are kept for one switch. Traffic to random addresses could fill any number.
const MAX_CACHED: usize = 1 << 16;
/// The bytes of the longest key.
const MAX_KEY: usize = 40;

type PerFlow<T> = Mapped<[T; FLOW_SLOTS as usize]>;

/// The kernel's ids of a daemon's maps, by their names, and of its `relay` program.
#[derive(Serialize, Deserialize)]
pub struct MapIds {
    maps: HashMap<String, u32>,
    relay: u32,
    plugin: Option<BalancerPlugin>,
}

impl DataPlane {
    pub fn map_ids(&mut self) -> Result<MapIds> {
        let relay = program(&mut self.ebpf, RELAY)?.info()?.id();
        let mut maps = HashMap::new();
        for (name, map) in self.ebpf.maps() {
            if let Map::Array(map) | Map::HashMap(map) | Map::LpmTrie(map) = map {
                maps.insert(name.to_owned(), map.info()?.id());
            }
        }
        Ok(MapIds { maps, relay, plugin: self.plugin().map(|state| state.plugin.clone()) })
    }
}

pub struct NativePlane {
    pub switch: Arc<Mapped<Switch>>,
    pub cables: Mapped<Cables>,
    flowlets: PerFlow<Flowlet>,
    flow_bytes: PerFlow<ByteCounter>,
    senders: PerFlow<Sender>,
    plugin: Option<(Run, Mapped<[State; 2]>)>,
    tables: Tables,
}

/// The maps that need system calls. Their answers are kept until the daemon changes any of them.
struct Tables {
    /// In the order of [`Table::ALL`], with the bytes of each map's value.
    maps: Vec<(MapData, usize)>,
    routed: MapData,
    relay: OwnedFd,
    cache: RefCell<HashMap<CacheKey, Option<Words>>>,
    generation: u64,
}

type CacheKey = (Table, [u8; MAX_KEY]);

/// A map's value, which the pipeline may change.
type Words = Box<[Cell<u64>]>;

impl NativePlane {
    pub fn open(ids: &MapIds) -> Result<Self> {
        let map = |name: &str| match ids.maps.get(name) {
            Some(&id) => {
                MapData::from_id(id).with_context(|| format!("cannot open the {name} map"))
            }
            None => bail!("no {name} map"),
        };
        let table = |(_, name): (Table, &str)| {
            let map = map(name)?;
            let size = map.info()?.value_size() as usize;
            Ok((map, size))
        };
        let tables = Tables {
            maps: Table::ALL.into_iter().map(table).collect::<Result<_>>()?,
            routed: map("ROUTED")?,
            relay: syscall::open_program(ids.relay).context("cannot open the relay program")?,
            cache: RefCell::default(),
            generation: 0,
        };
        let plugin = |it: &BalancerPlugin| {
            anyhow::Ok((it.descriptor()?.run, Mapped::of(&map("PLUGIN_STATE")?)?))
        };
        Ok(Self {
            plugin: ids.plugin.as_ref().map(plugin).transpose()?,
            switch: Arc::new(Mapped::of(&map("SWITCH")?)?),
            cables: Mapped::of(&map("CABLES")?)?,
            flowlets: Mapped::of(&map("FLOWLETS")?)?,
            flow_bytes: Mapped::of(&map("FLOW_BYTES")?)?,
            senders: Mapped::of(&map("SENDERS")?)?,
            tables,
        })
    }

    /// Runs the pipeline on a frame, with `now` as the time.
    pub fn run(&mut self, now: u64, entry: Entry, frame: &mut Context) -> Outcome {
        let (generation, cache) = (self.switch.generation.get(), self.tables.cache.get_mut());
        if std::mem::replace(&mut self.tables.generation, generation) != generation
            || cache.len() > MAX_CACHED
        {
            cache.clear();
        }
        native::run(&self.maps(), now, entry, frame)
    }

    /// See [`native::leave`].
    pub fn leave(&self, frame: &mut Context, port: Port, due: u64, mark: bool) -> bool {
        native::leave(&self.maps(), frame, port, due, mark)
    }

    pub fn alert(&self, alert: Alert) {
        let meta = Metadata { detail: alert.to_word(), ..Metadata::new(Kind::ALERT, alert.port) };
        self.tables.relay(meta, &[]);
    }

    fn maps(&self) -> Maps<'_> {
        let Self { switch, cables, flowlets, flow_bytes, senders, plugin, tables } = self;
        let plugin_state = plugin.as_ref().map_or(&[][..], |(_, slots)| &slots[..]);
        let plugin = plugin.as_ref().map(|&(run, _)| run);
        Maps { switch, cables, flowlets, flow_bytes, senders, plugin, plugin_state, kernel: tables }
    }
}

// SAFETY: a value is whole words in a box of its own, and the cache is cleared only between runs.
unsafe impl Kernel for Tables {
    fn look_up(&self, table: Table, key: &[u8]) -> Option<*mut u8> {
        let mut padded = [0; MAX_KEY];
        padded[..key.len()].copy_from_slice(key);
        let ask = || {
            let (map, size) = &self.maps[table as usize];
            let mut words = vec![0; size.div_ceil(8)];
            // SAFETY: the key is at least as long as the map's, and `words` as long as its value.
            let is_found = unsafe { syscall::look_up(map.fd().as_fd(), &padded, &mut words) };
            is_found.then(|| words.into_iter().map(Cell::new).collect())
        };
        let mut cache = self.cache.borrow_mut();
        let words = cache.entry((table, padded)).or_insert_with(ask).as_ref()?;
        Some(words.as_ptr().cast_mut().cast())
    }

    fn add_routed(&self, key: u32, bytes: u64) -> bool {
        let (map, key, mut sum) =
            (self.routed.fd().as_fd(), (key | ROUTED_IN_ENGINE).to_ne_bytes(), [0]);
        // SAFETY: the map's key is a `u32`, and its value a `u64`.
        unsafe {
            // If the daemon takes the entry between the two calls, the second fails.
            (syscall::look_up(map, &key, &mut sum)
                && syscall::update(map, &key, &[sum[0] + bytes], true))
                || syscall::update(map, &key, &[bytes], false)
        }
    }

    fn relay(&self, meta: Metadata, bytes: &[u8]) -> bool {
        syscall::passes(self.relay.as_fd(), &[&meta.to_bytes(), bytes].concat())
    }
}
