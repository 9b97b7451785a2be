//! The link engine's own maps and program.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use aya::Ebpf;
use aya::maps::{Map, MapData, RingBuf};
use aya::programs::{Xdp, XdpMode};
use francis_common::link_engine::EngineState;
use francis_common::metadata::Metadata;
use francis_common::shared::SharedU64;

use super::loader::{self, SharedMaps, program, refusal};
use super::{DataPlane, Mapped};

const FROM_ENGINE: &str = "from_engine";

pub struct EnginePlane {
    pub state: Arc<Mapped<EngineState>>,
    intake: RingBuf<MapData>,
    /// The bytes of `intake` that have been read, and that have been reserved.
    positions: [Mapped<SharedU64>; 2],
    program: Xdp,
}

impl DataPlane {
    /// For a stand-alone switch's engine. It can be taken once.
    pub fn take_engine_plane(&mut self) -> Result<EnginePlane> {
        EnginePlane::take(&mut self.ebpf)
    }
}

impl EnginePlane {
    /// For a lab's engine.
    pub fn load(maps: &SharedMaps<'_>) -> Result<Self> {
        Self::take(&mut loader::load(Some(maps), loader::OBJECT, |_| {})?)
    }

    fn take(ebpf: &mut Ebpf) -> Result<Self> {
        let own = program(ebpf, FROM_ENGINE)?;
        own.load().map_err(refusal)?;
        let program = loader::handle(own.info()?, FROM_ENGINE)?;
        let (Some(Map::Array(state)), Some(Map::RingBuf(intake))) =
            (ebpf.map("ENGINE"), ebpf.map("INTAKE"))
        else {
            bail!("no ENGINE or INTAKE map");
        };
        let (state, positions) = (Arc::new(Mapped::of(state)?), Mapped::ring_positions(intake)?);
        let intake = ebpf.take_map("INTAKE").context("no INTAKE map")?.try_into()?;
        Ok(Self { state, intake, positions, program })
    }

    /// Makes the veth `ifindex` redirect what a worker sends to it.
    pub fn attach(&mut self, ifindex: u32) -> Result<()> {
        Ok(self.program.attach_to_if_index(ifindex, XdpMode::Driver).map(drop)?)
    }

    /// Shows the frames that XDP has written so far to `visit`. Returns their number, and false if a
    /// CPU was still writing one of them.
    pub fn take_frames(&mut self, mut visit: impl FnMut(Metadata, &[u8])) -> (usize, bool) {
        let ([read, reserved], mut count) = (&self.positions, 0);
        let end = reserved.get();
        while read.get() < end {
            let Some(record) = self.intake.next() else { break };
            Metadata::split_record(&record)
                .into_iter()
                .for_each(|(meta, frame)| visit(meta, frame));
            count += 1;
        }
        (count, read.get() >= end)
    }
}

impl AsFd for EnginePlane {
    /// Readable while XDP has written a frame that has not been taken.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.intake.as_fd()
    }
}
