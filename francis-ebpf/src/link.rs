//! A link's random loss, and the detection of its failure: see `francis_common::probe`.
//!
//! XDP cannot make a frame, and waking the daemon for each probe would cost more than the traffic.
//! But a broadcast redirect copies one. So in a lab a port probes by sending a data frame twice, and
//! the neighbour turns one copy into the answer. This is an *in-band probe*.

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::bindings::{BPF_F_BROADCAST, xdp_md};
use aya_ebpf::helpers::generated::{bpf_get_prandom_u32, bpf_get_smp_processor_id};
use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::ethernet::{self, EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::maps::PortState;
use francis_common::oscillator::SyncStamps;
use francis_common::probe::{Probe, Step, protocol};

use crate::frame::Frame;
use crate::maps::{ALERTS, EGRESS, PROBE_PAIRS, SWITCH};
use crate::time::now;

/// From [`take_probe`]: the frame goes on through the pipeline.
pub const NOT_TAKEN: u32 = u32::MAX;
/// A port with queued frames is probed this many times less often, since the shaper must do it.
const QUEUED_SLOWDOWN: u64 = 4;

/// Loss happens at a link's receiving end. A host's end runs nothing of ours, so its switch
/// applies the loss in both directions.
#[inline(always)]
pub fn cross_lossy_link(port: Option<&PortState>) -> Result<(), DropReason> {
    let loss = port.map_or(0, |port| port.loss.get());
    // SAFETY: the helper takes no arguments.
    if loss != 0 && u64::from(unsafe { bpf_get_prandom_u32() }) < loss {
        return Err(DropReason::Loss);
    }
    Ok(())
}

#[inline(always)]
pub fn hear(port: &PortState) {
    // SAFETY: the helper takes no arguments.
    port.rx_liveness.hear(|| unsafe { bpf_get_smp_processor_id() });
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
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn take_probe(context: *mut xdp_md, number: u32) -> u32 {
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
        cross_lossy_link(Some(port)).ok()?;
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
            }
            return None;
        }
        let (all, own) = (PackedMac::low_bits_of(u64::MAX), PackedMac(port.mac.get()));
        frame.at::<EthernetHeader>(0).ok()?.overwrite(all, own, ethernet::CONTROL);
        // After `XDP_TX`, a veth does not wake a far end that runs generic XDP.
        EGRESS.redirect(number, 0).ok()
    };
    verdict().unwrap_or(XDP_DROP)
}

/// Checks the port that a finished frame is about to leave by, and says whether to probe it. If the
/// frame goes direct, its redirect is then set up. If not, the shaper must send a probe.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn check_liveness(context: *mut xdp_md, port: u32, is_direct: u32) -> u32 {
    let Some(switch) = SWITCH.get(0).filter(|switch| switch.busy_interval.get() != 0) else {
        return 0;
    };
    let state = switch.port(Port(port as u16));
    let interval = switch.busy_interval.get() * if is_direct == 0 { QUEUED_SLOWDOWN } else { 1 };
    let in_band_probe = || {
        let (frame, pair) = (Frame::from_raw(context), PROBE_PAIRS.get(port)?);
        pair.redirect(0, BPF_F_BROADCAST.into()).ok()?;
        let header = frame.at::<FabricHeader>(EthernetHeader::LEN).ok()?;
        header.flags = header.flags.with(Flags::IN_BAND_PROBE);
        Some(())
    };
    match state.tx_liveness.look(&state.rx_liveness, now(), interval) {
        Step::Nothing => 0,
        Step::Ask if is_direct == 0 || in_band_probe().is_some() => 1,
        Step::Ask | Step::Alert => {
            let _ = ALERTS.output::<u32>(port, 0);
            0
        }
    }
}
