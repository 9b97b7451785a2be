//! Tests that need another kernel or emulated cards. They are skipped here, and `kernels.rs` runs
//! them in QEMU. They check function and never timing, since the guest's CPU is emulated.

mod stock;
mod without_ipv6;
