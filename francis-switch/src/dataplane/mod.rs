//! The XDP program, loaded: its maps, its attachment, and running it on the daemon's own frames.

mod balancing;
mod capture;
mod engine;
mod injector;
mod liveness;
mod loader;
mod mapped;
mod multicast;
mod native;
mod plugin;
mod syscall;
mod tables;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use aya::maps::{DevMap, DevMapHash, Map, MapData, PerCpuArray, RingBuf};
use aya::programs::XdpMode;
use aya::programs::xdp::XdpLinkId;
use aya::{Ebpf, Pod};
use francis_common::balance::PortSet;
use francis_common::clock::ByteTime;
use francis_common::counters::Counters;
use francis_common::ethernet::PackedMac;
use francis_common::link_engine::{Delivery, EngineState};
use francis_common::maps::{PortState, Switch};
use francis_common::{Mac, Port, SwitchId};
use francis_control::config::link::LinkSettings;

pub use self::capture::{Capture, CaptureMaps};
pub use self::engine::EnginePlane;
pub use self::injector::Injector;
use self::loader::refusal;
pub use self::loader::{OBJECT, Refused, SharedMaps, program};
pub use self::mapped::Mapped;
pub use self::native::{MapIds, NativePlane};
pub use self::plugin::PluginState;
use crate::plugin::BalancerPlugin;
use crate::time::nanos;

/// The bytes of the daemon's ring buffer: 1,300 full frames.
const PUNT_BYTES: u32 = 2 << 20;

const FROM_HOST: &str = "from_host";
const FROM_SWITCH: &str = "from_switch";
const FROM_DAEMON: &str = "from_daemon";
const RELAY: &str = "relay";

/// Lets a layout of `francis-common`, which knows nothing of aya, be a map's key or value.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Plain<T>(T);

// SAFETY: private, and used only for the `repr(C)` layouts, which have no padding or invalid values.
unsafe impl<T: Copy + 'static> Pod for Plain<T> {}

/// Dropping this detaches the program, as does the death of the process.
pub struct DataPlane {
    ebpf: Ebpf,
    switch: Arc<Mapped<Switch>>,
    plugin: Option<PluginState>,
    /// Each interface's index, program and link.
    attached: Vec<(u32, &'static str, XdpLinkId)>,
}

impl DataPlane {
    /// Loads the program. A lab's switch has the pin of its `CABLES` map, and the lab's shared maps.
    pub fn load(
        has_hosts: bool,
        has_multicast: bool,
        lab: Option<(&Path, &SharedMaps<'_>)>,
        plugin: Option<&BalancerPlugin>,
    ) -> Result<Self> {
        let flags = [has_hosts.into(), has_multicast.into(), plugin.map_or(0, |it| it.kind as u8)];
        let linked = plugin.map(BalancerPlugin::object).transpose()?.flatten();
        let object = linked.as_deref().unwrap_or(OBJECT);
        let mut ebpf = loader::load(lab.map(|(_, shared)| shared), object, |loader| {
            loader.override_global("PLUGIN", &flags[2], true);
            loader.map_max_entries("PLUGIN_STATE", 1 + u32::from(plugin.is_some()));
            loader.override_global("HAS_HOSTS", &flags[0], true);
            loader.override_global("HAS_MULTICAST", &flags[1], true);
            loader.map_max_entries("PUNTS", PUNT_BYTES);
            if let Some((cables, _)) = lab {
                loader.map_pin_path("CABLES", cables);
            }
        })?;
        let plugin = plugin.map(|plugin| PluginState::new(&ebpf, plugin)).transpose()?;
        for name in
            [FROM_SWITCH, FROM_DAEMON, RELAY].into_iter().chain(has_hosts.then_some(FROM_HOST))
        {
            program(&mut ebpf, name)?.load().map_err(refusal)?;
        }
        let Some(Map::Array(map)) = ebpf.map("SWITCH") else { bail!("no SWITCH map") };
        let switch = Arc::new(Mapped::<Switch>::of(map)?);
        switch.generation.set(1);
        switch.groups.by_depth[0].set(u64::MAX);
        switch.groups.by_colour[0].set(u64::MAX);
        Ok(Self { ebpf, switch, plugin, attached: Vec::new() })
    }

    pub fn plugin(&self) -> Option<&PluginState> {
        self.plugin.as_ref()
    }

    pub fn switch(&self) -> &Arc<Mapped<Switch>> {
        &self.switch
    }

    pub fn engine_state(&self) -> Result<Mapped<EngineState>> {
        let Some(Map::Array(map)) = self.ebpf.map("ENGINE") else { bail!("no ENGINE map") };
        Mapped::of(map)
    }

    /// Makes the interface `ifindex` the way in and out of `port`. The switch must have its id.
    pub fn add_port(&mut self, port: Port, ifindex: u32, mac: Mac, is_fabric: bool) -> Result<()> {
        self.switch.port(port).is_fabric.set(is_fabric.into());
        self.set_mac(port, mac);
        self.switch.set_port_of(ifindex, port);
        if !is_fabric {
            self.add_outlet(port, ifindex)?;
        }
        Ok(DevMap::try_from(self.map("EGRESS")?)?.set(port.0.into(), ifindex, None, 0)?)
    }

    /// For a lab's port that leads to another machine. The link engine delivers all its frames.
    pub fn make_tunnel(&mut self, port: Port, ifindex: u32) -> Result<()> {
        self.switch.port(port).queued.set_is_tunnel();
        self.add_outlet(port, ifindex)
    }

    fn add_outlet(&mut self, port: Port, ifindex: u32) -> Result<()> {
        let key = Delivery::key(SwitchId(self.switch.id.get() as u16), port);
        Ok(DevMapHash::try_from(self.map("DELIVERY")?)?.insert(key, ifindex, None, 0)?)
    }

    pub fn set_mac(&self, port: Port, mac: Mac) {
        self.switch.port(port).mac.set(PackedMac::from(mac).0);
    }

    /// `reverse` is the direction toward the port. The link engine must know the settings first.
    pub fn set_link(&self, port: Port, settings: &LinkSettings, reverse: &LinkSettings) {
        self.set_clock(port, settings, false);
        let state = &self.switch.port(port).reverse;
        state.loss.set(loss_threshold(reverse));
        state.byte_time.set(ByteTime::at_rate(reverse.rate.bits_per_second()).0);
        // No frame goes direct from a link with a delay, and only the engine can add jitter.
        state.delay.set(nanos(reverse.delay.0).max((!reverse.jitter.0.is_zero()).into()));
    }

    /// For a port whose interface keeps to the rate by itself. The switch only meters it.
    pub fn set_metered_link(&self, port: Port, settings: &LinkSettings) {
        self.set_clock(port, settings, true);
        let state = self.switch.port(port);
        state.reverse.byte_time.set(state.clock.byte_time.get());
    }

    fn set_clock(&self, port: Port, settings: &LinkSettings, is_passive: bool) {
        let PortState { mtu, loss, clock, queued, .. } = self.switch.port(port);
        clock.is_passive.set(is_passive.into());
        let byte_time = ByteTime::at_rate(settings.rate.bits_per_second());
        let frame_time = byte_time.of(settings.full_frame());
        mtu.set(settings.mtu.bytes().into());
        loss.set(loss_threshold(settings));
        clock.byte_time.set(byte_time.0);
        clock.delay.set(nanos(settings.delay.0));
        // A queue discipline drops and marks by itself, and the clock only shows its depth.
        let has_discipline = !settings.queue.is_fifo() && byte_time.0 != 0 && !is_passive;
        queued.set_has_discipline(has_discipline);
        queued.set_has_jitter(!settings.jitter.0.is_zero());
        let time = |packets: Option<u32>| {
            packets.filter(|_| !has_discipline).map_or(u64::MAX, |it| u64::from(it) * frame_time)
        };
        clock.drop_above.set(time(Some(settings.buffer.packets() - 1)));
        clock.mark_above.set(time(settings.ecn.threshold(settings.buffer).filter(|_| !is_passive)));
    }

    pub fn set_carrier(&self, ports: PortSet) {
        self.switch.carrier.set(ports.0);
        self.switch.carrier_changes.add(1);
    }

    pub fn set_live(&self, port: Port, live: bool) {
        let others = self.switch.live.get() & !(1 << port.0);
        self.switch.live.set(others | u64::from(live) << port.0);
    }

    pub fn attach(&mut self, ifindex: u32, mode: XdpMode) -> Result<()> {
        let name = self.program_for(ifindex);
        let link = program(&mut self.ebpf, name)?.attach_to_if_index(ifindex, mode)?;
        self.attached.push((ifindex, name, link));
        Ok(())
    }

    pub fn detach(&mut self, ifindex: u32) -> Result<()> {
        self.attached
            .extract_if(.., |(index, ..)| *index == ifindex)
            .try_for_each(|(_, name, link)| Ok(program(&mut self.ebpf, name)?.detach(link)?))
    }

    /// Loads the programs that only some switches use, and says whether a redirect can copy a frame.
    pub fn try_broadcast(&mut self) -> Result<bool> {
        const XDP_REDIRECT: u32 = 4;
        for name in ["from_engine", "recirc_first", "recirc_rest"] {
            program(&mut self.ebpf, name)?.load().map_err(refusal)?;
        }
        // To this program, such a frame is a multicast packet that has many ports left to leave by.
        let (verdict, _) =
            injector::run(program(&mut self.ebpf, "recirc_rest")?, None, &[0xff; 64])?;
        Ok(verdict == XDP_REDIRECT)
    }

    /// The counters of `port`, summed over the CPUs and the link engine.
    pub fn counters(&self, port: Port) -> Result<Counters> {
        let map = self.ebpf.map("COUNTERS").context("no COUNTERS map")?;
        let per_cpu = PerCpuArray::<_, Plain<Counters>>::try_from(map)?.get(&port.0.into(), 0)?;
        let in_engine = self.switch.engine.counters[port.index()].get();
        Ok(Counters::sum(per_cpu.iter().map(|cpu| &cpu.0).chain([&in_engine])))
    }

    pub fn injector(&mut self) -> Result<Injector> {
        let info = program(&mut self.ebpf, FROM_DAEMON)?.info()?;
        Ok(Injector(loader::handle(info, FROM_DAEMON)?))
    }

    /// Runs the program as if `frame` had arrived on the interface `ifindex`, and returns its
    /// verdict and the frame as it left it. The frame goes nowhere.
    pub fn run(&mut self, ifindex: u32, frame: &[u8]) -> Result<(u32, Vec<u8>)> {
        let name = self.program_for(ifindex);
        injector::run(program(&mut self.ebpf, name)?, Some(ifindex), frame)
    }

    /// The ring buffer `ALERTS`, `FEEDBACK`, `PUNTS` or `INTAKE`. Each can be taken once.
    pub fn take_ring(&mut self, name: &str) -> Result<RingBuf<MapData>> {
        Ok(self.ebpf.take_map(name).with_context(|| format!("no {name} map"))?.try_into()?)
    }

    fn program_for(&self, ifindex: u32) -> &'static str {
        if self.switch.port(self.switch.port_of(ifindex)).is_fabric.get() == 0 {
            FROM_HOST
        } else {
            FROM_SWITCH
        }
    }

    fn map(&mut self, name: &str) -> Result<&mut Map> {
        self.ebpf.map_mut(name).with_context(|| format!("no {name} map"))
    }
}

/// The share of frames to lose, out of 2³².
fn loss_threshold(settings: &LinkSettings) -> u64 {
    (settings.loss.fraction() * 2f64.powi(32)) as u64
}
