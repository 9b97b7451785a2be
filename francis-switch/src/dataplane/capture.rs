//! The reading end of `francis-ebpf/src/capture.rs`, for a process other than the daemon.

use anyhow::{Context, Result, bail};
use aya::maps::perf::{PerfEvent, PerfEventArrayBuffer};
use aya::maps::{Map, MapData, PerfEventArray};
use francis_common::balance::PortSet;
use francis_common::capture_header::CaptureHeader;
use francis_common::maps::Switch;
use serde::{Deserialize, Serialize};

use super::{DataPlane, Mapped};

/// The buffers of all CPUs together, in pages: a quarter of a second at 1 Gbit/s.
const PAGES: usize = 8192;
const LEAST_PAGES: usize = 256;

/// The kernel's ids of a daemon's maps. They change when the daemon restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CaptureMaps {
    switch: u32,
    samples: u32,
}

impl DataPlane {
    pub fn capture_maps(&self) -> Result<CaptureMaps> {
        let id = |name| match self.ebpf.map(name) {
            Some(Map::Array(map) | Map::PerfEventArray(map)) => Ok(map.info()?.id()),
            _ => bail!("no {name} map"),
        };
        Ok(CaptureMaps { switch: id("SWITCH")?, samples: id("CAPTURE")? })
    }
}

/// A running capture. A switch has one at most. If its process is killed, the next frame turns the copying off.
pub struct Capture {
    switch: Mapped<Switch>,
    buffers: Vec<PerfEventArrayBuffer<MapData>>,
}

impl Capture {
    pub fn start(maps: CaptureMaps, ports: PortSet, snap_length: u16) -> Result<Self> {
        let switch = Mapped::<Switch>::of(&MapData::from_id(maps.switch)?)?;
        // A killed reader may have left it on.
        switch.captured.set(0);
        let samples = Map::PerfEventArray(MapData::from_id(maps.samples)?);
        let mut samples = PerfEventArray::try_from(samples)?;
        let cpus = aya::util::online_cpus().map_err(|(_, error)| error)?;
        let pages = 1 << (PAGES / cpus.len().max(1)).max(LEAST_PAGES).ilog2();
        let buffers = cpus.into_iter().map(|cpu| samples.open(cpu, Some(pages)));
        let buffers = buffers.collect::<Result<_, _>>().context("cannot open a perf buffer")?;
        switch.snap_length.set(snap_length.into());
        switch.captured.set(ports.0);
        Ok(Self { switch, buffers })
    }

    /// Shows each frame that waits to `visit`, and returns how many more found no room.
    pub fn read(&mut self, mut visit: impl FnMut(CaptureHeader, &[u8])) -> u64 {
        let (most, mut missed) = (self.switch.snap_length.get() as usize, 0);
        for buffer in &mut self.buffers {
            buffer.for_each(|event| match event {
                PerfEvent::Lost { count } => missed += count,
                PerfEvent::Sample { head, tail } => {
                    let joined = (!tail.is_empty()).then(|| [head, tail].concat());
                    match CaptureHeader::split(joined.as_deref().unwrap_or(head), most) {
                        Some((capture_header, frame)) => visit(capture_header, frame),
                        None => missed += 1,
                    }
                }
            });
        }
        missed
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.switch.captured.set(0);
    }
}
