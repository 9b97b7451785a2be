//! Monitoring a port (section 4.1 and Algorithm 1).

use super::Rules;
use super::class::Class;
use super::meter::{Bucket, Colour, Meter, Profile, Rates};
use crate::Port;
use crate::clock::{ByteTime, TransmitClock};
use crate::shared::SharedU64;

/// Section 6.1.2's committed and peak rates, in percent of the link's.
const COMMITTED: u64 = 75;
const PEAK: u64 = 95;
/// Section 6.1.3's safe rates, in percent.
const SAFE_SHORT: u64 = 90;
const SAFE_LARGE: u64 = 10;
/// Section 6.1.1 divides queue depth into this many ranges of Δ; the last has no end.
pub const DEPTH_RANGES: usize = 4;

#[derive(Debug, Default)]
#[repr(C)]
pub struct Monitor {
    /// Δ, as the nanoseconds that the link needs for that many packets. 0 on an unlimited link.
    pub delta: SharedU64,
    /// The bytes of a full-size frame.
    pub frame: SharedU64,
    /// The size of each bucket, in bytes.
    pub burst: SharedU64,
    /// The number of the [`Rules`] in use.
    pub rules: SharedU64,
    meter: Meter,
    /// The colour of the last packet.
    last_colour: SharedU64,
    /// The meters of the traffic that arrives on this port, one for each class.
    short: Bucket,
    large: Bucket,
    reported_depth: SharedU64,
    reported_colour: SharedU64,
}

/// The feedback packet of Algorithm 1, as it lies in the ring buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Feedback {
    pub time: u64,
    /// The queue's depth, in nanoseconds.
    pub depth: u64,
    pub port: Port,
    /// A [`Colour`].
    pub colour: u16,
    /// Which of [`Feedback::DEPTH_ROSE`] and its siblings happened.
    pub changes: u32,
}

impl Feedback {
    pub const DEPTH_ROSE: u32 = 1;
    pub const DEPTH_FELL: u32 = 2;
    pub const UTILISATION_ROSE: u32 = 4;
    pub const UTILISATION_FELL: u32 = 8;

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        // SAFETY: any bytes of the right length are a `Feedback`.
        Some(unsafe {
            core::mem::transmute::<[u8; size_of::<Self>()], Self>(bytes.try_into().ok()?)
        })
    }
}

impl Monitor {
    #[inline(always)]
    fn rates(&self, clock: &TransmitClock) -> Rates {
        let (link, burst) = (ByteTime(clock.byte_time.get()), self.burst.get());
        Rates {
            committed: Profile::share(link, COMMITTED, burst),
            peak: Profile::share(link, PEAK, burst),
        }
    }

    /// Meters a packet that has just been queued. As at a hardware switch's egress, the meter sees
    /// it when it starts to leave, so it never sees more than the link's rate.
    #[inline(always)]
    pub fn meter(&self, clock: &TransmitClock, bytes: u64) {
        let start = clock.backlog(0).saturating_sub(ByteTime(clock.byte_time.get()).of(bytes));
        self.last_colour.set(self.meter.mark(&self.rates(clock), start, bytes) as u64);
    }

    /// The port's colour once it has sent what is queued at `now`. The paper takes the colour of
    /// the last packet, however long ago that was.
    #[inline(always)]
    pub fn colour(&self, clock: &TransmitClock, now: u64) -> Colour {
        if clock.byte_time.get() == 0 {
            return Colour::Green;
        }
        if Rules::of(&self.rules) == Rules::Paper {
            return Colour::from_number(self.last_colour.get());
        }
        self.meter.colour(&self.rates(clock), now + clock.backlog(now), self.frame.get())
    }

    /// Algorithm 1: the event, if depth has moved by Δ or the colour has changed since the last one.
    #[inline(always)]
    pub fn observe(&self, port: Port, now: u64, depth: u64, colour: Colour) -> Option<Feedback> {
        let (delta, (old_depth, old_colour)) = (self.delta.get().max(1), self.reported());
        let mut changes = 0;
        if depth.abs_diff(old_depth) >= delta {
            changes |= if depth > old_depth { Feedback::DEPTH_ROSE } else { Feedback::DEPTH_FELL };
            self.reported_depth.set(depth);
        }
        if colour != old_colour {
            changes |= if colour > old_colour {
                Feedback::UTILISATION_ROSE
            } else {
                Feedback::UTILISATION_FELL
            };
            self.reported_colour.set(colour as u64);
        }
        (changes != 0).then(|| Feedback {
            time: now,
            depth: self.reported_depth.get(),
            port,
            colour: colour as u16,
            changes,
        })
    }

    /// The depth and colour of the last event.
    #[inline(always)]
    pub fn reported(&self) -> (u64, Colour) {
        (self.reported_depth.get(), Colour::from_number(self.reported_colour.get()))
    }

    /// Whether a queue of `depth` is in the last range.
    #[inline(always)]
    pub fn is_deep(&self, depth: u64) -> bool {
        depth > (DEPTH_RANGES as u64 - 1) * self.delta.get()
    }

    /// Meters a packet that arrived on this port, and says whether its class is within its safe
    /// share of `link`.
    #[inline(always)]
    pub fn is_safe(&self, class: Class, link: ByteTime, now: u64, bytes: u64) -> bool {
        let (bucket, share) = match class {
            Class::Short => (&self.short, SAFE_SHORT),
            Class::Large => (&self.large, SAFE_LARGE),
        };
        bucket.take(Profile::share(link, share, self.burst.get()), now, bytes)
    }
}
