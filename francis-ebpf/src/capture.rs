//! Copies of frames for `francis capture`. While no capture is running, the program only checks a flag that
//! is already in the cache.

use aya_ebpf::bindings::{BPF_F_CURRENT_CPU, xdp_md};
use aya_ebpf::helpers::generated::bpf_perf_event_output;
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::capture_header::CaptureHeader;

use crate::frame::Frame;
use crate::ingress::Ingress;
use crate::maps::{CAPTURE, SWITCH};
use crate::time::now;

/// `ENOENT`: this CPU has no buffer, because its reader has gone.
const NO_READER: i64 = -2;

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

#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn capture(context: *mut xdp_md, port: u32, is_leaving: u32, due: u64) -> u32 {
    let port = Port(port as u16);
    let Some(switch) = SWITCH.get(0).filter(|it| PortSet(it.captured.get()).contains(port)) else {
        return 0;
    };
    let len = Frame::from_raw(context).len() as u64;
    let time = now().max(due.saturating_sub(switch.port(port).clock.delay.get()));
    let mut capture_header =
        CaptureHeader { time, len: len as u32, port, is_leaving: is_leaving as u16 };
    // The upper half of the flags is how much of the frame the kernel appends.
    let flags = (len.min(switch.snap_length.get()) << 32) | BPF_F_CURRENT_CPU;
    // SAFETY: the context is the kernel's, and the other pointers are to a map and a live value.
    let result = unsafe {
        let (map, head) =
            ((&raw const CAPTURE).cast_mut().cast(), (&raw mut capture_header).cast());
        bpf_perf_event_output(context.cast(), map, flags, head, CaptureHeader::LEN as u64)
    };
    if result == NO_READER {
        switch.captured.set(0);
    }
    0
}
