//! Copies frames and events to user space.

use aya_ebpf::bindings::{BPF_F_CURRENT_CPU, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP, xdp_md};
use aya_ebpf::helpers::generated::{bpf_perf_event_output, bpf_xdp_load_bytes};
use aya_ebpf::maps::RingBuf;
use francis_common::SwitchId;
use francis_common::capture_header::CaptureHeader;
use francis_common::link_engine::MAX_FRAME;
use francis_common::maps::Switch;
use francis_common::metadata::Metadata;
use francis_common::multicast::Group;
use francis_common::p4te::monitor::Feedback;
use francis_common::probe::Alert;
use francis_common::shared::opaque;

use super::maps::{ALERTS, CAPTURE, ENGINE, FEEDBACK, INTAKE, PUNTS, SWITCH};

/// `ENOENT`: this CPU has no buffer, because its reader has gone.
const NO_READER: i64 = -2;

#[repr(C)]
struct Record<const ROOM: usize> {
    meta: Metadata,
    frame: [u8; ROOM],
}

/// Copies the frame, of `len` bytes, to the link engine, and counts it in its port's `queued`.
#[inline(always)]
pub fn to_engine(context: *mut xdp_md, mut meta: Metadata, len: usize) -> bool {
    // SAFETY: the pointer comes from a live reference.
    unsafe { write_intake(context, &raw mut meta, len as u32) != 0 }
}

#[inline(always)]
pub fn to_daemon(context: *mut xdp_md, mut meta: Metadata, len: usize) -> bool {
    // SAFETY: the pointer comes from a live reference.
    unsafe { write_punt(context, &raw mut meta, len as u32) != 0 }
}

/// # Safety
///
/// `meta` must be null or valid, which the verifier sees to.
#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn write_intake(context: *mut xdp_md, meta: *mut Metadata, len: u32) -> u32 {
    // SAFETY: as the caller promises.
    let meta = unsafe { meta.as_ref() };
    let (Some(switch), Some(engine), Some(meta)) = (SWITCH.get(0), ENGINE.get(0), meta) else {
        return 0;
    };
    let written = write(&INTAKE, context, meta, len, |meta| {
        meta.switch = SwitchId(switch.id.get() as u16);
        // This is also a memory barrier: either the engine sees the record before it sleeps, or the
        // next line sees that it sleeps.
        meta.epoch = switch.port(opaque(meta.port)).queued.add(meta.kind.is_data().into());
        let must_wake = engine.is_asleep.0.get() != 0 && engine.is_asleep.0.replace(1, 0);
        if must_wake { BPF_RB_FORCE_WAKEUP } else { BPF_RB_NO_WAKEUP }
    });
    written.into()
}

/// # Safety
///
/// `meta` must be null or valid, which the verifier sees to.
#[unsafe(no_mangle)]
#[inline(never)]
pub unsafe extern "C" fn write_punt(context: *mut xdp_md, meta: *mut Metadata, len: u32) -> u32 {
    // SAFETY: as the caller promises.
    unsafe { meta.as_ref() }.is_some_and(|meta| write(&PUNTS, context, meta, len, |_| 0)).into()
}

/// The verifier needs a record's size as a constant, so there are three: for an ACK, for a frame of
/// the usual MTU, and for any frame. `finish` runs once the record is sure, and returns its flags.
#[inline(always)]
fn write(
    ring: &RingBuf,
    context: *mut xdp_md,
    meta: &Metadata,
    len: u32,
    finish: impl FnOnce(&mut Metadata) -> u32,
) -> bool {
    match len {
        ..=152 => write_sized::<152>(ring, context, meta, len, finish),
        153..=1560 => write_sized::<1560>(ring, context, meta, len, finish),
        _ => write_sized::<MAX_FRAME>(ring, context, meta, len, finish),
    }
}

#[inline(always)]
fn write_sized<const ROOM: usize>(
    ring: &RingBuf,
    context: *mut xdp_md,
    meta: &Metadata,
    len: u32,
    finish: impl FnOnce(&mut Metadata) -> u32,
) -> bool {
    let Some(mut entry) = ring.reserve::<Record<ROOM>>(0) else { return false };
    let record = entry.as_mut_ptr();
    // In this form, Linux 6.1's verifier sees that the length is from 1 to `ROOM`.
    let last = opaque(u64::from(len).wrapping_sub(1));
    // SAFETY: the record is ours until it is submitted, and has room for the bytes.
    unsafe {
        let frame = (&raw mut (*record).frame).cast();
        if last >= ROOM as u64 || bpf_xdp_load_bytes(context, 0, frame, last as u32 + 1) != 0 {
            entry.discard(0);
            return false;
        }
        (*record).meta = Metadata { len: len as u16, ..*meta };
        entry.submit(finish(&mut (*record).meta).into());
    }
    true
}

#[inline(always)]
pub fn alert(alert: Alert) {
    let _ = ALERTS.output::<u32>(alert.to_word(), 0);
}

#[inline(always)]
pub fn new_sender(group: Group) {
    let _ = ALERTS.output::<Group>(group, 0);
}

/// Returns false if the ring buffer has no room.
#[inline(always)]
pub fn feedback(feedback: Feedback) -> bool {
    FEEDBACK.output::<Feedback>(feedback, 0).is_ok()
}

/// Copies the frame to `francis capture`.
#[inline(always)]
pub fn capture(context: *mut xdp_md, switch: &Switch, mut header: CaptureHeader) {
    // The upper half of the flags is how much of the frame the kernel appends.
    let flags = (u64::from(header.len).min(switch.snap_length.get()) << 32) | BPF_F_CURRENT_CPU;
    // SAFETY: the context is the kernel's, and the other pointers are to a map and a live value.
    let result = unsafe {
        let (map, head) = ((&raw const CAPTURE).cast_mut().cast(), (&raw mut header).cast());
        bpf_perf_event_output(context.cast(), map, flags, head, CaptureHeader::LEN as u64)
    };
    if result == NO_READER {
        switch.captured.set(0);
    }
}
