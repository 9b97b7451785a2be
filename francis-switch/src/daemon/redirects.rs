//! Finds the ports that lose redirected frames, so that AF_XDP sends their frames instead.
//!
//! Native XDP can redirect into a veth only while the far end has GRO or an XDP program on. Container
//! tools turn on neither, the far end can change at any time, and nothing tells the switch. So a
//! host's veth must pass a test frame first, and is tested again whenever frames are missing.

use std::time::Duration;

use anyhow::Result;
use aya::programs::XdpMode;
use francis_common::Port;
use francis_common::ethernet::{self, EthernetHeader};
use francis_common::maps::Switch;

use super::engine_link::EngineLink;
use super::ports::Ports;
use super::recorder::Recorder;
use super::sender::Sender;
use super::stats::counters;
use super::timer::now;
use crate::dataplane::DataPlane;
use crate::interface::{Interface, ethtool};

const PERIOD: Duration = Duration::from_millis(500);
const WARNING: &str = "its far end takes no XDP redirects, so frames to it take a slower way (for \
    full speed, run `ethtool -K PEER gro on` there)";

/// What the last check of a port found.
#[derive(Clone, Copy, Default)]
struct Check {
    /// The frames that the switch had sent, less those that the interface had. It may wrap.
    missing: u64,
    tx_dropped: u64,
    /// Whether the operator has been told that the test failed.
    has_warned: bool,
}

pub struct Redirects {
    /// By port. `None` for a port that needs no check.
    checks: Vec<Option<Check>>,
    /// When to check next. `None` until a port that needs it has come up.
    pub deadline: Option<Duration>,
}

impl Redirects {
    pub fn new(ports: usize) -> Self {
        Self { checks: vec![None; ports], deadline: None }
    }

    /// Decides how frames leave by a server's port, whose own program runs in `mode`.
    pub fn choose_egress(&mut self, port: Port, mode: XdpMode, ports: &Ports, switch: &Switch) {
        let (is_veth, is_native) = (ports[port].interface.is_veth, ports.is_native());
        // A neighbouring switch turns GRO on at its own end of a veth.
        let is_in_doubt = is_native && is_veth && !ports[port].is_fabric;
        let driver_has_none = is_native && !is_veth && matches!(mode, XdpMode::Skb);
        self.checks[port.index()] = is_in_doubt.then(Check::default);
        switch.port(port).queued.set_takes_redirects(!is_in_doubt && !driver_has_none);
    }

    pub fn handle_carrier_up(&mut self, port: Port, switch: &Switch) {
        if self.checks[port.index()].is_some() {
            switch.port(port).queued.set_takes_redirects(false);
            self.deadline = Some(now());
        }
    }

    /// `all` are the machine's interfaces, with fresh counters.
    pub fn check(
        &mut self,
        all: &[Interface],
        ports: &Ports,
        dataplane: &DataPlane,
        sender: &mut Sender,
        engine: &mut EngineLink,
        events: &mut Recorder,
    ) -> Result<()> {
        self.deadline = Some(now() + PERIOD);
        for ((port, record), check) in ports.iter().zip(&mut self.checks) {
            let interface = all.iter().find(|it| it.index == record.interface.index);
            let (Some(last), Some(interface), true) = (check, interface, record.has_carrier) else {
                continue;
            };
            let (state, tx_dropped) = (dataplane.switch().port(port), interface.tx_dropped);
            let sent = counters(port, dataplane, sender)?.tx_frames;
            let missing =
                sent.wrapping_sub(state.queued.frames()).wrapping_sub(interface.tx_frames);
            let lost = (missing.wrapping_sub(last.missing) as i64).max(0) as u64;
            // Before Linux 6.3, the interface counts such frames as dropped. Later, nothing does.
            let is_in_doubt =
                !state.queued.takes_redirects() || lost > 0 || tx_dropped != last.tx_dropped;
            let works = !is_in_doubt || passes_test_frame(port, interface, sender, engine);
            if !works && state.queued.takes_redirects() {
                sender.unsent[port.index()] += lost;
            }
            if !works && !last.has_warned {
                record.report(events, "warning", Some(WARNING));
            }
            state.queued.set_takes_redirects(works);
            *last = Check { missing, tx_dropped, has_warned: !works };
        }
        Ok(())
    }
}

/// The frame is addressed to the port itself, so a host ignores it.
fn passes_test_frame(
    port: Port,
    interface: &Interface,
    sender: &mut Sender,
    engine: &mut EngineLink,
) -> bool {
    let mac = interface.mac.unwrap_or_default();
    let mut frame = EthernetHeader::new(mac, mac, ethernet::CONTROL).to_bytes().to_vec();
    frame.resize(60, 0);
    let count = || ethtool::redirected_frames(&interface.name).unwrap_or(0);
    let before = count();
    let has_passed = engine.redirect(port, frame) && count() > before;
    sender.refused[port.index()] += u64::from(!has_passed);
    has_passed
}
