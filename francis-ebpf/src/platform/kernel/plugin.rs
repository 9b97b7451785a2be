//! The plug-in balancers. The verifier skips all but the one that the loader has named.

use francis_common::balancer::abi::{State, run};
use francis_common::balancer::{Packet, Switch};
use francis_common::schemes::Plugin;
use francis_common::schemes::conga::Conga;
use francis_common::schemes::drill::Drill;
use francis_common::schemes::spray::Spray;

use super::maps::PLUGIN;

#[expect(improper_ctypes, reason = "both sides are compiled from the same `Packet`")]
unsafe extern "C" {
    /// The linker supplies a user's own balancer, or an empty function.
    fn francis_balancer(state: &State, switch: &Switch, packet: &mut Packet, ports: u64) -> u32;
}

#[inline(always)]
pub fn has_plugin() -> bool {
    PLUGIN.load() != 0
}

#[inline(always)]
pub fn call_plugin(state: &State, switch: &Switch, packet: &mut Packet, ports: u64) -> u32 {
    let is = |plugin: Plugin| PLUGIN.load() == plugin as u8;
    // SAFETY: each of them is declared by `balancer!`.
    unsafe {
        if is(Plugin::Spray) {
            run::<Spray>(state, switch, packet, ports)
        } else if is(Plugin::Drill) {
            run::<Drill>(state, switch, packet, ports)
        } else if is(Plugin::Conga) {
            run::<Conga>(state, switch, packet, ports)
        } else {
            francis_balancer(state, switch, packet, ports)
        }
    }
}
