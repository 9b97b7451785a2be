//! The two XDP programs that work for the link engine.

use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use francis_common::capture_header::CaptureHeader;
use francis_common::link_engine::{Delivery, MAX_WORKERS};
use francis_common::metadata::{Kind, Metadata};
use francis_common::p4te::monitor::Feedback;
use francis_common::probe::Alert;
use francis_common::shared::opaque;

use crate::frame::Frame;
use crate::platform::{self, DELIVERY, ENGINE, SWITCH, XDP_DROP, XDP_PASS};

/// On each worker's veth: unwraps a finished frame, and redirects it to its port.
#[xdp]
fn from_engine(context: XdpContext) -> u32 {
    let frame = Frame::from_raw(context.ctx);
    let verdict = || {
        let Delivery { key, len, worker, sequence } = *frame.at(Delivery::OUTER_HEADERS).ok()?;
        ENGINE.get(0)?.delivered[usize::from(opaque(worker)) % MAX_WORKERS].0.set(sequence);
        frame.grow(-((Delivery::OUTER_HEADERS + Delivery::LEN) as i32)).ok()?;
        frame.truncate(len.into()).ok()?;
        DELIVERY.redirect(key, 0).ok()
    };
    verdict().unwrap_or(XDP_DROP)
}

/// Never attached: the engine runs it with `BPF_PROG_TEST_RUN`, to write to the buffers that only
/// the kernel can write to. It passes the frame if there was room.
#[xdp]
fn relay(context: XdpContext) -> u32 {
    let frame = Frame::from_raw(context.ctx);
    let write = || {
        let (meta, _) = Metadata::split(frame.at::<[u8; Metadata::LEN]>(0).ok()?)?;
        if meta.kind == Kind::ALERT {
            platform::alert(Alert::from_word(meta.detail));
            return Some(true);
        }
        frame.grow(-(Metadata::LEN as i32)).ok()?;
        Some(match meta.kind {
            Kind::FEEDBACK => {
                let bytes = frame.at::<[u8; size_of::<Feedback>()]>(0).ok()?;
                platform::feedback(Feedback::from_bytes(bytes)?)
            }
            Kind::CAPTURE => {
                let (time, len, is_leaving) = (meta.due, frame.len() as u32, meta.detail as u16);
                let header = CaptureHeader { time, len, port: meta.port, is_leaving };
                platform::capture(frame.raw(), SWITCH.get(0)?, header);
                true
            }
            _ => platform::to_daemon(frame.raw(), meta, frame.len()),
        })
    };
    if write() == Some(true) { XDP_PASS } else { XDP_DROP }
}
