//! The pipeline's surroundings in the kernel: BPF maps and helpers.

mod cache;
mod maps;
mod plugin;
mod rings;

use aya_ebpf::bindings::BPF_F_BROADCAST;
pub use aya_ebpf::bindings::xdp_md as Context;
use aya_ebpf::helpers::generated::{
    bpf_get_prandom_u32, bpf_get_smp_processor_id, bpf_ktime_get_coarse_ns, bpf_ktime_get_ns,
    bpf_xdp_adjust_head, bpf_xdp_adjust_tail,
};
use francis_common::Port;
use francis_common::maps::Switch;
use francis_common::shared::SharedU64;

pub use self::cache::{find_host, find_prefix};
pub use self::maps::*;
pub use self::plugin::{call_plugin, has_plugin};
pub use self::rings::{alert, capture, feedback, new_sender, to_daemon, to_engine};

/// Nanoseconds of `CLOCK_MONOTONIC`.
#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_ktime_get_ns() }
}

/// The same time at the last timer tick, which is cheaper to read.
#[inline(always)]
pub fn coarse_now() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_ktime_get_coarse_ns() }
}

#[inline(always)]
pub fn random() -> u32 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_get_prandom_u32() }
}

#[inline(always)]
pub fn cpu() -> u32 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_get_smp_processor_id() }
}

/// The addresses of the frame's start and end. The reads are volatile, or the compiler would merge
/// them, or keep these pointers as 32-bit numbers.
#[inline(always)]
pub fn bounds(context: *mut Context) -> (usize, usize) {
    // SAFETY: the context is the one that the kernel passed in.
    unsafe {
        let start = (&raw const (*context).data).read_volatile();
        let end = (&raw const (*context).data_end).read_volatile();
        (start as usize, end as usize)
    }
}

#[inline(always)]
pub fn move_start(context: *mut Context, bytes: i32) -> bool {
    // SAFETY: the context is the one that the kernel passed in.
    unsafe { bpf_xdp_adjust_head(context, bytes) == 0 }
}

#[inline(always)]
pub fn move_end(context: *mut Context, bytes: i32) -> bool {
    // SAFETY: the context is the one that the kernel passed in.
    unsafe { bpf_xdp_adjust_tail(context, bytes) == 0 }
}

#[inline(always)]
pub fn ingress_port(context: *mut Context, switch: &Switch) -> Port {
    // SAFETY: the context is the one that the kernel passed in.
    switch.port_of(unsafe { (&raw const (*context).ingress_ifindex).read_volatile() })
}

/// The verdict that sends the frame out of `port` at once.
#[inline(always)]
pub fn redirect(port: Port) -> Option<u32> {
    EGRESS.redirect(port.0.into(), 0).ok()
}

/// Sets up a redirect that sends the frame out of `port` twice.
#[inline(always)]
pub fn redirect_twice(port: Port) -> Option<u32> {
    PROBE_PAIRS.get(port.0.into())?.redirect(0, BPF_F_BROADCAST.into()).ok()
}

/// The verdict that sends the frame to `recirc_first`, and with `both` also to `recirc_rest`.
#[inline(always)]
pub fn recirculate(_: *mut Context, both: bool) -> Option<u32> {
    RECIRC.redirect(0, if both { BPF_F_BROADCAST.into() } else { 0 }).ok()
}

/// Adds to an entry of `ROUTED`. Returns false if the map is full.
#[inline(always)]
pub fn add_routed(key: u32, bytes: u64) -> bool {
    let Some(count) = ROUTED.get_ptr_mut(key) else {
        return ROUTED.insert(key, bytes, 0).is_ok();
    };
    // SAFETY: a `SharedU64` is a `u64`, and the kernel keeps the entry until the program has ended.
    unsafe { &*count.cast::<SharedU64>() }.add(bytes);
    true
}
