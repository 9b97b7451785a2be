//! Finds the ports that lose redirected frames, so that the holder sends their frames instead.
//!
//! Native XDP can redirect into a veth only while the far end has GRO or an XDP program on. Container
//! tools turn on neither, the far end can change at any time, and nothing tells the switch. So a
//! host's veth must pass a test frame first, and is tested again whenever frames are missing.

use std::time::Duration;

use anyhow::Result;
use aya::programs::XdpMode;
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader};

use super::Daemon;
use super::protocols::now;
use crate::interface::{Interface, ethtool};

const PERIOD: Duration = Duration::from_millis(500);

/// What the last check of a port found.
#[derive(Clone, Copy, Default)]
pub struct RedirectCheck {
    /// The frames that the switch had sent, less those that the interface had. It may wrap.
    missing: u64,
    tx_dropped: u64,
    /// Whether the operator has been told that the test failed.
    has_warned: bool,
}

impl Daemon {
    /// Decides how frames leave by a server's port, whose own program runs in `mode`.
    pub(super) fn choose_egress(&mut self, port: Port, mode: XdpMode) {
        let (record, is_native) =
            (&mut self.ports[port.index()], matches!(self.mode, XdpMode::Driver));
        // A neighbouring switch turns GRO on at its own end of a veth.
        let is_in_doubt = is_native && record.interface.is_veth && !record.is_fabric;
        let driver_has_none =
            is_native && !record.interface.is_veth && matches!(mode, XdpMode::Skb);
        record.redirect_check = is_in_doubt.then(RedirectCheck::default);
        self.dataplane.switch().port(port).set_takes_redirects(!is_in_doubt && !driver_has_none);
    }

    /// For a port whose far end has just come up.
    pub(super) fn doubt_redirects(&mut self, port: Port) {
        if self.ports[port.index()].redirect_check.is_some() {
            self.dataplane.switch().port(port).set_takes_redirects(false);
            self.next_redirect_check = Some(now());
        }
    }

    pub(super) async fn check_redirects(&mut self) -> Result<()> {
        self.next_redirect_check = Some(now() + PERIOD);
        let all = self.audit().await?;
        for port in (0..self.ports.len() as u16).map(Port) {
            let record = &self.ports[port.index()];
            if let Some(last) = record.redirect_check.filter(|_| record.has_carrier)
                && let Some(interface) = all.iter().find(|it| it.index == record.interface.index)
            {
                self.check_port(port, interface, last)?;
            }
        }
        Ok(())
    }

    fn check_port(&mut self, port: Port, interface: &Interface, last: RedirectCheck) -> Result<()> {
        let switch = self.dataplane.switch().clone();
        let (state, tx_dropped) = (switch.port(port), interface.tx_dropped);
        let sent = self.counters(port)?.tx_frames.wrapping_sub(state.held_frames());
        let missing = sent.wrapping_sub(interface.tx_frames);
        let lost = (missing.wrapping_sub(last.missing) as i64).max(0) as u64;
        // Before Linux 6.3, the interface counts such frames as dropped. Later, nothing counts them.
        let is_in_doubt = !state.takes_redirects() || lost > 0 || tx_dropped != last.tx_dropped;
        let works = !is_in_doubt || self.passes_test_frame(port, interface);
        if !works && state.takes_redirects() {
            self.holder.ledger().unsent[port.index()][DropReason::TxRing as usize] += lost;
        }
        if !works && !last.has_warned {
            self.warn(
                port,
                "its far end takes no XDP redirects, so frames to it take a slower way (for full \
                 speed, run `ethtool -K PEER gro on` there)",
            );
        }
        state.set_takes_redirects(works);
        self.ports[port.index()].redirect_check =
            Some(RedirectCheck { missing, tx_dropped, has_warned: !works });
        Ok(())
    }

    /// The frame is addressed to the port itself, so a host ignores it.
    fn passes_test_frame(&mut self, port: Port, interface: &Interface) -> bool {
        let mac = interface.mac.unwrap_or_default();
        let mut frame = EthernetHeader::new(mac, mac, ethernet::CONTROL).to_bytes().to_vec();
        frame.resize(60, 0);
        let count = || ethtool::redirected_frames(&interface.name).unwrap_or(0);
        let before = count();
        let has_passed = self.holder.redirect(port, &frame) && count() > before;
        self.reactions.probes.refused[port.index()] += u64::from(!has_passed);
        has_passed
    }
}
