//! A switch, as its balancer sees it.

use core::cell::Cell;
use core::num::NonZeroU64;

use super::packet::Packet;
use crate::port_set::{PortSet, ecmp, mix};
use crate::shared::{SharedU64, excess, mask_below, untraced};
use crate::{Port, SwitchId};

/// Times are nanoseconds of the network's time.
#[repr(C)]
pub struct Switch {
    pub(super) view: View,
    random: Cell<u64>,
}

/// Where a [`Switch`] finds its answers. Times here go by the wall clock.
#[repr(C)]
pub struct View {
    pub id: SwitchId,
    pub now: u64,
    pub dilation: u64,
    pub flowlet_gap: u64,
    pub round_trip: u64,
    /// Port 0's time for one byte, in units of 2⁻²⁰ ns. Each later port's is `stride` bytes on.
    pub byte_times: *const SharedU64,
    /// In the same way, the time at which each port's queue will be empty.
    pub departures: *const SharedU64,
    pub stride: usize,
    pub loads: *const [Load; Port::LIMIT],
}

impl Switch {
    /// # Safety
    ///
    /// The pointers must be valid for every port, for as long as the result lives.
    #[doc(hidden)]
    #[inline(always)]
    pub unsafe fn new(view: View, seed: u32) -> Self {
        Self { view, random: Cell::new(seed.into()) }
    }

    #[inline(always)]
    pub fn id(&self) -> SwitchId {
        self.view.id
    }

    /// The time on this switch's clock. Only differences have a meaning.
    #[inline(always)]
    pub fn now(&self) -> u64 {
        self.view.now / at_least_one(self.view.dilation)
    }

    /// The longest round trip between two hosts with empty queues, or `--round-trip`.
    #[inline(always)]
    pub fn round_trip(&self) -> u64 {
        self.view.round_trip / at_least_one(self.view.dilation)
    }

    /// The bytes that wait in the port's queue. It is 0 on a link with no rate.
    #[inline(always)]
    pub fn queue_bytes(&self, port: Port) -> u64 {
        let View { now, byte_times, departures, stride, .. } = self.view;
        let offset = index(port) * stride;
        // SAFETY: as the caller of `new` has promised.
        let (byte_time, departure) =
            unsafe { ((*byte_times.byte_add(offset)).get(), (*departures.byte_add(offset)).get()) };
        ((excess(departure, now) << 20) / at_least_one(byte_time)) & mask_below(0, byte_time)
    }

    /// The share of the port's rate that is in use, from 0 to 100. It is a moving average over two
    /// round trips, and it is 0 on a link with no rate.
    #[inline(always)]
    pub fn utilisation(&self, port: Port) -> u64 {
        // SAFETY: as the caller of `new` has promised.
        unsafe { &(*self.view.loads)[index(port)] }.percent(self.view.now, self.view.round_trip)
    }

    /// A uniform random number. `ports.pick(switch.random())` is a random port.
    #[inline(always)]
    pub fn random(&self) -> u32 {
        self.random.set(self.random.get().wrapping_add(0x9e37_79b9_7f4a_7c15));
        mix(mix(self.random.get())) as u32
    }

    /// The member of `ports` that the flow's hash selects at this switch.
    #[inline(always)]
    pub fn ecmp(&self, packet: &Packet, ports: PortSet) -> Port {
        ecmp(ports, packet.flow, self.view.id.0.into())
    }
}

#[inline(always)]
fn index(port: Port) -> usize {
    untraced(port.0.into()) % Port::LIMIT
}

/// A discounting rate estimator, as in CONGA: a link's busy time, which decays as time passes.
#[derive(Default)]
#[repr(C)]
pub struct Load {
    busy: SharedU64,
    updated: SharedU64,
}

impl Load {
    /// Counts a frame that keeps the link busy for `time`.
    #[inline(always)]
    pub fn add(&self, now: u64, time: u64, round_trip: u64) {
        self.busy.set(self.busy_at(now, round_trip) + time);
        self.updated.set(now.max(self.updated.get()));
    }

    #[inline(always)]
    fn percent(&self, now: u64, round_trip: u64) -> u64 {
        let percent = self.busy_at(now, round_trip) * 100 / at_least_one(2 * round_trip);
        percent - excess(percent, 100)
    }

    #[inline(always)]
    fn busy_at(&self, now: u64, round_trip: u64) -> u64 {
        let (window, busy) = (at_least_one(2 * round_trip), self.busy.get());
        let idle = excess(now, self.updated.get());
        let gone = ((idle - excess(idle, window.get())) << 20) / window;
        busy - ((busy * gone) >> 20)
    }
}

#[inline(always)]
fn at_least_one(number: u64) -> NonZeroU64 {
    // SAFETY: the mask is all ones if the number is 0.
    unsafe { NonZeroU64::new_unchecked(number | mask_below(number, 1) & 1) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_stream_shows_its_share_of_the_link_and_an_idle_link_none() {
        for (spacing, share) in [(1000, 100), (2500, 40), (10_000, 10)] {
            let (load, round_trip, end) = (Load::default(), 50_000, 2_000_000);
            (0..=end).step_by(spacing).for_each(|now| load.add(now, 1000, round_trip));
            assert!(load.percent(end, round_trip).abs_diff(share) <= 1);
            assert_eq!(load.percent(end + 2 * round_trip, round_trip), 0);
        }
    }
}
