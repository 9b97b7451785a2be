//! Passes frames to the daemon, with metadata in front of each.

use francis_common::clock::within_rate;
use francis_common::drop::DropReason;
use francis_common::link_engine::MAX_FRAME;
use francis_common::metadata::Metadata;

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::platform::{self, XDP_DROP, XDP_PASS, count, now};

/// Each port may send its daemon 10,000 packets a second.
pub const PUNT_INTERVAL: u64 = 100_000;
pub const PUNT_BURST: u64 = 128;
/// The bytes kept of a frame that is too long: more than an ICMP error can quote.
const QUOTED_BYTES: usize = 1280;

/// Gives a frame to the daemon. One that only earns an ICMP error counts as dropped.
#[inline(always)]
pub fn punt(frame: &Frame, ingress: &Ingress, meta: Metadata) -> u32 {
    // An ICMP error quotes only a packet's start, so a frame that fits no record is cut.
    if meta.kind.drop_reason().is_some() && frame.len() > MAX_FRAME {
        let _ = frame.truncate(QUOTED_BYTES);
    }
    let (verdict, is_taken) = match ingress.state() {
        None => (answer(frame, meta), true),
        Some(port) => {
            let is_admitted = within_rate(&port.punt_slot, now(), PUNT_INTERVAL, PUNT_BURST);
            (XDP_DROP, is_admitted && platform::to_daemon(frame.raw(), meta, frame.len()))
        }
    };
    let failure = if frame.len() > MAX_FRAME { DropReason::TooBig } else { DropReason::DaemonBusy };
    match meta.kind.drop_reason() {
        Some(reason) => ingress.count_drop(ingress.port, reason),
        None if !is_taken => ingress.count_drop(ingress.port, failure),
        None if ingress.is_trace() => {}
        None => count(ingress.port, |counters| counters.to_daemon += 1),
    }
    verdict
}

/// The verdict for one of the daemon's own frames, which it reads from the call that ran the program.
#[inline(always)]
pub fn answer(frame: &Frame, meta: Metadata) -> u32 {
    match frame.grow(Metadata::LEN as i32).and_then(|()| frame.at(0)) {
        Ok(front) => {
            *front = meta.to_bytes();
            XDP_PASS
        }
        Err(_) => XDP_DROP,
    }
}
