//! A link's random loss, and the detection of its failure: see `francis_common::probe`.
//!
//! XDP cannot make a frame, and waking the daemon for each probe would cost more than the traffic.
//! But a broadcast redirect copies one. So in a lab a port probes by sending a data frame twice, and
//! the neighbour turns one copy into the answer. This is an *in-band probe*.

use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::maps::PortState;
use francis_common::metadata::{Kind, Metadata};
use francis_common::oscillator::SyncStamps;
use francis_common::probe::{Alert, Probe, Step, protocol};
use francis_common::shared::SharedU64;

use crate::frame::Frame;
use crate::platform::{self, Context, IS_XDP, SWITCH, XDP_DROP, now};

/// From [`take_probe`]: the frame goes on through the pipeline.
pub const NOT_TAKEN: u32 = u32::MAX;
/// A port with queued frames is probed this many times less often, since the link engine must do it.
const QUEUED_SLOWDOWN: u64 = 4;
/// The link engine may bring an answer this many tolerances late: two to take the order to probe,
/// and one to handle the answer.
const ENGINE_SLACK: u64 = 3;

/// Loss happens at a link's receiving end. A host's end runs nothing of ours, so its switch
/// applies the loss in both directions.
#[inline(always)]
pub fn cross_lossy_link(loss: &SharedU64) -> Result<(), DropReason> {
    let loss = loss.get();
    if loss != 0 && u64::from(platform::random()) < loss {
        return Err(DropReason::Loss);
    }
    Ok(())
}

#[inline(always)]
pub fn hear(port: &PortState) {
    port.rx_liveness.hear(platform::cpu);
}

/// The count that a data frame from a switch must raise once XDP has finished with it.
#[cfg(feature = "kernel")]
#[inline(always)]
pub fn arrival_counter(frame: &Frame) -> Option<&'static SharedU64> {
    let switch = SWITCH.get(0)?;
    let is_data = frame.at::<EthernetHeader>(0).ok()?.ether_type() == ethernet::FABRIC;
    is_data.then(|| &switch.port(platform::ingress_port(frame.raw(), switch)).rx_liveness.arrived)
}

/// Whether this is a probe, its answer, an in-band probe or a sync frame.
#[inline(always)]
pub fn is_probe(frame: &Frame) -> bool {
    frame.at::<[u8; 4]>(EthernetHeader::LEN - 2).is_ok_and(|&mut [high, low, first, second]| {
        match u16::from_be_bytes([high, low]) {
            ethernet::FABRIC => Flags(second).has(Flags::IN_BAND_PROBE),
            ether_type => {
                ether_type == ethernet::CONTROL
                    && matches!(first, protocol::PROBE | protocol::CLOCK)
            }
        }
    })
}

/// The verdict for a frame that [`is_probe`].
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn take_probe(context: *mut Context, number: u32) -> u32 {
    let frame = Frame::from_raw(context);
    let verdict = || {
        let switch = SWITCH.get(0)?;
        let port = switch.port(Port(number as u16));
        let (rx_liveness, body) = (&port.rx_liveness, EthernetHeader::LEN);
        let is_in_band = frame.at::<EthernetHeader>(0).ok()?.ether_type() == ethernet::FABRIC;
        if is_in_band && rx_liveness.in_band_probes.add(1) & 1 == 0 {
            let header = frame.at::<FabricHeader>(body).ok()?;
            header.flags = header.flags.without(Flags::IN_BAND_PROBE);
            return Some(NOT_TAKEN);
        }
        let is_sync = !is_in_band && frame.at::<[u8; 2]>(body).ok()?[0] == protocol::CLOCK;
        if is_sync {
            let sync = frame.at::<SyncStamps>(body + 1).ok()?;
            let ([first, second, third], legs) = (&mut sync.stamps, sync.legs);
            let stamp = switch.oscillator.at(now()).to_be_bytes();
            sync.legs = legs.wrapping_add(1);
            match legs {
                0 => *first = stamp,
                1 => *second = stamp,
                _ => {
                    *third = stamp;
                    return Some(NOT_TAKEN);
                }
            }
        }
        cross_lossy_link(&port.reverse.loss).ok()?;
        hear(port);
        let probe = frame.at::<Probe>(body).ok()?;
        if is_sync {
            // It goes back as it is.
        } else if is_in_band {
            *probe = Probe::UNCOUNTED_ANSWER;
            let _ = frame.truncate(Probe::FRAME_LEN);
        } else if probe.is_answer == 0 {
            probe.is_answer = 1;
        } else {
            if probe.sent_at() != 0 {
                rx_liveness.round_trip.set(now().wrapping_sub(probe.sent_at()));
                rx_liveness.answers.add(1);
                rx_liveness.last_answered.set(rx_liveness.last_answered.get().max(probe.sent_at()));
            }
            return None;
        }
        let (all, own) = (PackedMac::low_bits_of(u64::MAX), PackedMac(port.mac.get()));
        frame.at::<EthernetHeader>(0).ok()?.overwrite(all, own, ethernet::CONTROL);
        if IS_XDP && port.clock.delay.get() == 0 {
            // After `XDP_TX`, a veth does not wake a far end that runs generic XDP.
            return platform::redirect(Port(number as u16));
        }
        send_probe(&frame, port, Port(number as u16));
        None
    };
    verdict().unwrap_or(XDP_DROP)
}

/// Has the link engine carry a probe or an answer, which takes the link's delay.
#[inline(always)]
pub fn send_probe(frame: &Frame, state: &PortState, port: Port) {
    let meta =
        Metadata { due: now() + state.clock.delay.get(), ..Metadata::new(Kind::PROBE, port) };
    platform::to_engine(frame.raw(), meta, frame.len());
}

/// Checks the port that a finished frame is about to leave by, and says whether to probe it. If the
/// frame goes direct, its redirect is then set up. If not, the link engine must send a probe.
#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn check_liveness(context: *mut Context, port: u32, is_direct: u32) -> u32 {
    let Some(switch) = SWITCH.get(0).filter(|switch| switch.busy_interval.get() != 0) else {
        return 0;
    };
    let state = switch.port(Port(port as u16));
    let interval = switch.busy_interval.get() * if is_direct == 0 { QUEUED_SLOWDOWN } else { 1 };
    let in_band_probe = || {
        let frame = Frame::from_raw(context);
        platform::redirect_twice(Port(port as u16))?;
        let header = frame.at::<FabricHeader>(EthernetHeader::LEN).ok()?;
        header.flags = header.flags.with(Flags::IN_BAND_PROBE);
        Some(())
    };
    let slack = ENGINE_SLACK * switch.tolerance.get();
    match state.tx_liveness.look(&state.rx_liveness, now(), interval, slack) {
        Step::Nothing => 0,
        Step::Ask if is_direct == 0 || in_band_probe().is_some() => 1,
        Step::Ask | Step::Alert => {
            platform::alert(Alert { port: Port(port as u16), misses: 0 });
            0
        }
    }
}
