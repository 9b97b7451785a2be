//! All that differs between the two places where the pipeline runs: in the kernel as XDP, and
//! natively in the link engine. Both modules export the same names.

#[cfg(feature = "kernel")]
mod kernel;
#[cfg(not(feature = "kernel"))]
mod native;

use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::shared::opaque;

#[cfg(feature = "kernel")]
pub use self::kernel::*;
#[cfg(not(feature = "kernel"))]
pub use self::native::*;

pub const XDP_DROP: u32 = 1;
pub const XDP_PASS: u32 = 2;
pub const XDP_REDIRECT: u32 = 4;

/// Only XDP can send a frame at once, with no event in the link engine.
pub const IS_XDP: bool = cfg!(feature = "kernel");

#[inline(always)]
pub fn count_drop(port: Port, reason: DropReason) {
    count(port, |counters| {
        // The compiler knows the enum's range and would drop the check. Linux 6.1 does not know it.
        if let Some(drops) = counters.drops.get_mut(opaque(reason as usize)) {
            *drops += 1;
        }
    });
}
