//! The XDP program, loaded: its maps, its attachment, and running it on the daemon's own frames.

mod balancing;
mod capture;
mod injector;
mod liveness;
mod mapped;
mod multicast;
mod tables;

use std::os::fd::RawFd;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use aya::maps::{DevMap, Map, MapData, PerCpuArray, RingBuf, XskMap};
use aya::programs::xdp::XdpLinkId;
use aya::programs::{ProgramError, Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader, Pod};
use francis_common::clock::ByteTime;
use francis_common::ethernet::{EthernetHeader, PackedMac};
use francis_common::maps::{Counters, PortState, Switch};
use francis_common::{Mac, Port};
use francis_control::config::link::LinkSettings;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::chroot;

pub use self::capture::{Capture, CaptureMaps};
pub use self::injector::Injector;
pub use self::mapped::Mapped;
use crate::time::nanos;

/// The compiled `francis-ebpf`.
pub static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/dataplane.o"));

const FROM_HOST: &str = "from_host";
const FROM_SWITCH: &str = "from_switch";
const FROM_DAEMON: &str = "from_daemon";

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
    /// Each interface's index, program and link.
    attached: Vec<(u32, &'static str, XdpLinkId)>,
}

impl DataPlane {
    /// Loads the program. With `cables`, the map of that name is the one pinned there.
    pub fn load(has_hosts: bool, has_multicast: bool, cables: Option<&Path>) -> Result<Self> {
        let (mut loader, flags) = (loader(), [has_hosts, has_multicast].map(u8::from));
        loader.override_global("HAS_HOSTS", &flags[0], true);
        loader.override_global("HAS_MULTICAST", &flags[1], true);
        if let Some(path) = cables {
            loader.map_pin_path("CABLES", path);
        }
        let mut ebpf = loader.btf(None).load(OBJECT).context("the kernel refused the BPF maps")?;
        for name in [FROM_SWITCH, FROM_DAEMON].into_iter().chain(has_hosts.then_some(FROM_HOST)) {
            program(&mut ebpf, name)?.load().map_err(refusal)?;
        }
        let Some(Map::Array(map)) = ebpf.map("SWITCH") else { bail!("no SWITCH map") };
        let switch = Arc::new(Mapped::of(map)?);
        switch.generation.set(1);
        switch.groups.by_depth[0].set(u64::MAX);
        switch.groups.by_colour[0].set(u64::MAX);
        Ok(Self { ebpf, switch, attached: Vec::new() })
    }

    pub fn switch(&self) -> &Arc<Mapped<Switch>> {
        &self.switch
    }

    /// Makes the interface `ifindex` the way in and out of `port`.
    pub fn add_port(&mut self, port: Port, ifindex: u32, mac: Mac, is_fabric: bool) -> Result<()> {
        self.switch.port(port).is_fabric.set(is_fabric.into());
        self.set_mac(port, mac);
        self.switch.set_port_of(ifindex, port);
        Ok(DevMap::try_from(self.map("EGRESS")?)?.set(port.0.into(), ifindex, None, 0)?)
    }

    pub fn set_mac(&self, port: Port, mac: Mac) {
        self.switch.port(port).mac.set(PackedMac::from(mac).0);
    }

    pub fn add_socket(&mut self, index: usize, socket: RawFd, buffers: usize) -> Result<()> {
        self.switch.credits[index].set(buffers as u64);
        Ok(XskMap::try_from(self.map("SOCKETS")?)?.set(index as u32, socket, 0)?)
    }

    pub fn set_link(&self, port: Port, settings: &LinkSettings) {
        self.set_clock(port, settings, false);
    }

    /// For a port whose interface keeps to the rate by itself. The switch only meters it.
    pub fn set_metered_link(&self, port: Port, settings: &LinkSettings) {
        self.set_clock(port, settings, true);
    }

    fn set_clock(&self, port: Port, settings: &LinkSettings, is_passive: bool) {
        let PortState { mtu, loss, clock, .. } = self.switch.port(port);
        clock.is_passive.set(is_passive.into());
        let byte_time = ByteTime::at_rate(settings.rate.bits_per_second());
        let frame_time = byte_time.of(full_frame(settings));
        mtu.set(settings.mtu.bytes().into());
        loss.set((settings.loss.fraction() * 2f64.powi(32)) as u64);
        clock.byte_time.set(byte_time.0);
        clock.delay.set(nanos(settings.delay.0));
        clock.drop_above.set(u64::from(settings.buffer.packets() - 1) * frame_time);
        let threshold = settings.ecn.threshold(settings.buffer).filter(|_| !is_passive);
        clock.mark_above.set(threshold.map_or(u64::MAX, |packets| u64::from(packets) * frame_time));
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

    /// Makes the tap device `ifindex` a way for the shaper to have frames redirected.
    pub(crate) fn attach_tap(&mut self, ifindex: u32) -> Result<()> {
        let program = program(&mut self.ebpf, "from_shaper")?;
        program.load().map_err(refusal)?;
        program.attach_to_if_index(ifindex, XdpMode::Driver)?;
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
        for name in ["from_shaper", "recirc_first", "recirc_rest"] {
            program(&mut self.ebpf, name)?.load().map_err(refusal)?;
        }
        // To this program, such a frame is a multicast packet that has many ports left to leave by.
        let (verdict, _) =
            injector::run(program(&mut self.ebpf, "recirc_rest")?, None, &[0xff; 64])?;
        Ok(verdict == XDP_REDIRECT)
    }

    /// The counters of `port`, summed over the CPUs.
    pub fn counters(&self, port: Port) -> Result<Counters> {
        let map = self.ebpf.map("COUNTERS").context("no COUNTERS map")?;
        let per_cpu = PerCpuArray::<_, Plain<Counters>>::try_from(map)?.get(&port.0.into(), 0)?;
        Ok(Counters::sum(per_cpu.iter().map(|cpu| &cpu.0)))
    }

    pub fn injector(&mut self) -> Result<Injector> {
        let info = program(&mut self.ebpf, FROM_DAEMON)?.info()?;
        Ok(Injector(Xdp::from_program_info(
            info,
            FROM_DAEMON.into(),
            aya_obj::programs::XdpAttachType::Interface,
        )?))
    }

    /// Runs the program as if `frame` had arrived on the interface `ifindex`, and returns its
    /// verdict and the frame as it left it. The frame goes nowhere.
    pub fn run(&mut self, ifindex: u32, frame: &[u8]) -> Result<(u32, Vec<u8>)> {
        let name = self.program_for(ifindex);
        injector::run(program(&mut self.ebpf, name)?, Some(ifindex), frame)
    }

    /// The ring buffer `ALERTS` or `FEEDBACK`. Each can be taken once.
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

/// A new loader parses the kernel's type information, which slows a lab's start and which
/// our programs do not use. aya has no way to say so, but goes on if it cannot find the file.
fn loader<'a>() -> EbpfLoader<'a> {
    let without_sys = || {
        // Only this thread's root changes.
        let _ = unshare(CloneFlags::CLONE_FS).and_then(|()| chroot("/dev"));
        EbpfLoader::new()
    };
    std::thread::scope(|scope| scope.spawn(without_sys).join()).unwrap_or_default()
}

/// The verifier's log runs to megabytes, and only its end says what is wrong.
fn refusal(error: ProgramError) -> anyhow::Error {
    let ProgramError::LoadError { io_error, verifier_log } = &error else { return error.into() };
    let log = verifier_log.to_string();
    let lines: Vec<&str> = log.lines().collect();
    let end = lines[lines.len().saturating_sub(6)..].join("; ");
    anyhow::anyhow!("the kernel refused the XDP program: {io_error}: {end}")
}

/// One of [`OBJECT`]'s programs.
pub fn program<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Xdp> {
    Ok(ebpf.program_mut(name).with_context(|| format!("no program {name}"))?.try_into()?)
}

/// The length of a full-size frame, which is the unit of buffers and ECN thresholds.
pub fn full_frame(settings: &LinkSettings) -> u64 {
    u64::from(settings.mtu.bytes()) + EthernetHeader::LEN as u64
}
