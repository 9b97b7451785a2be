//! Copies of frames for `francis capture`. While no capture is running, the program only checks a flag that
//! is already in the cache.

use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::capture_header::CaptureHeader;

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::platform::{self, Context, SWITCH, now};

#[inline(always)]
pub fn arriving(frame: &Frame, ingress: &Ingress) {
    if !ingress.is_daemon() && ingress.switch.captured.get() != 0 {
        capture(frame.raw(), ingress.port.0.into(), 0, 0);
    }
}

/// `due` is when a queued frame reaches the far end, and 0 for one that goes direct.
#[inline(always)]
pub fn leaving(frame: &Frame, ingress: &Ingress, port: Port, due: u64) {
    if ingress.switch.captured.get() != 0 && !ingress.is_trace() {
        capture(frame.raw(), port.0.into(), 1, due);
    }
}

#[cfg_attr(feature = "kernel", unsafe(no_mangle), inline(never))]
pub extern "C" fn capture(context: *mut Context, port: u32, is_leaving: u32, due: u64) -> u32 {
    let port = Port(port as u16);
    let Some(switch) = SWITCH.get(0).filter(|it| PortSet(it.captured.get()).contains(port)) else {
        return 0;
    };
    let len = Frame::from_raw(context).len() as u32;
    let time = now().max(due.saturating_sub(switch.port(port).clock.delay.get()));
    platform::capture(
        context,
        switch,
        CaptureHeader { time, len, port, is_leaving: is_leaving as u16 },
    );
    0
}
