//! Writes pcapng, with an interface for each port and the direction of each frame.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use francis_common::Port;
use francis_common::capture_header::CaptureHeader;
use francis_control::config::dilation::Dilation;
use francis_switch::time;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::target::Target;

const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

pub struct PcapFile {
    /// Blocks gather here, so that a failed write is a plain I/O error.
    blocks: PcapNgWriter<Vec<u8>>,
    out: File,
    ports: Vec<Port>,
    is_host_side: bool,
    /// The time of day at which `CLOCK_MONOTONIC` was 0.
    boot: Duration,
    /// Time stamps follow the network's time from the capture's start, in `CLOCK_MONOTONIC`.
    start: Duration,
    dilation: Dilation,
}

impl PcapFile {
    pub fn create(out: File, target: &Target, snap_length: u16) -> Result<Self> {
        let mut blocks = PcapNgWriter::new(Vec::new())?;
        for at in &target.ports {
            let (switch, peer) = (&target.switch, at.peer.as_deref().unwrap_or("unknown"));
            let (name, description) = match target.is_host_side {
                true => (format!("{peer}:eth0"), format!("{peer} to {switch}")),
                false => (format!("{switch}:{}", at.interface), format!("{switch} to {peer}")),
            };
            blocks.write_pcapng_block(InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: snap_length.into(),
                options: vec![
                    InterfaceDescriptionOption::IfName(name.into()),
                    InterfaceDescriptionOption::IfDescription(description.into()),
                    InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
                ],
            })?;
        }
        Ok(Self {
            blocks,
            out,
            ports: target.ports.iter().map(|at| at.port).collect(),
            is_host_side: target.is_host_side,
            boot: boot_time(),
            start: Duration::from_nanos(time::now()),
            dilation: target.dilation,
        })
    }

    pub fn write(&mut self, capture_header: CaptureHeader, frame: &[u8]) -> Result<()> {
        let interface = self.ports.iter().position(|&port| port == capture_header.port);
        let is_outbound = (capture_header.is_leaving != 0) != self.is_host_side;
        let direction = if is_outbound { OUTBOUND } else { INBOUND };
        self.blocks.write_pcapng_block(EnhancedPacketBlock {
            interface_id: interface.unwrap_or_default() as u32,
            timestamp: self.boot
                + self.start
                + self.dilation.to_network(Duration::from_nanos(capture_header.time))
                - self.dilation.to_network(self.start),
            original_len: capture_header.len,
            data: frame.into(),
            options: vec![EnhancedPacketOption::Flags(direction)],
        })?;
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(self.blocks.get_ref())?;
        self.blocks.get_mut().clear();
        Ok(())
    }
}

pub fn boot_time() -> Duration {
    let today = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    today.saturating_sub(Duration::from_nanos(time::now()))
}
