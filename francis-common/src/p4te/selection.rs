//! Path selection (section 4.2.1 and Algorithm 2, lines 8 to 24).

use super::class::Class;
use super::meter::Colour;
use super::monitor::DEPTH_RANGES;
use crate::Port;
use crate::balance::{PortSet, ecmp};
use crate::shared::SharedU64;

/// The two upward tables. Each holds a [`PortSet`] for each routing group, the best first.
#[derive(Default)]
#[repr(C)]
pub struct RoutingGroups {
    pub by_depth: [SharedU64; DEPTH_RANGES],
    pub by_colour: [SharedU64; 3],
}

impl RoutingGroups {
    /// The port for a new flowlet, among `ports`.
    #[inline(always)]
    pub fn select(
        &self,
        ports: PortSet,
        class: Class,
        flow: u32,
        salt: u32,
        colour: impl FnOnce(Port) -> Colour,
    ) -> Port {
        let (low_depth, low_utilisation) =
            (best(&self.by_depth, ports), best(&self.by_colour, ports));
        let (first, second) = match class {
            Class::Short => (low_depth, low_utilisation),
            Class::Large => (low_utilisation, low_depth),
        };
        let port = ecmp(first, flow, salt);
        if colour(port) == Colour::Green { port } else { ecmp(second, flow, salt) }
    }
}

/// The members of `ports` in the best group that has any.
#[inline(always)]
fn best<const N: usize>(groups: &[SharedU64; N], ports: PortSet) -> PortSet {
    groups
        .iter()
        .map(|group| PortSet(group.get()).and(ports))
        .find(|set| !set.is_empty())
        .unwrap_or(ports)
}
