//! The link model: a transmit clock per port, from which queue depth, ECN and tail drop follow.
//!
//! All times are nanoseconds of `CLOCK_MONOTONIC`. A frame's *arrival* is when the model says that
//! it reached the switch, which can be a little before or after the machine gets to it.

use crate::drop::DropReason;
use crate::shared::SharedU64;

/// The most lateness that a frame can make up at later hops, in nanoseconds.
const CATCH_UP: u64 = 100_000_000;

/// The time that one byte takes on a link, in units of 2⁻²⁰ ns. Zero is an unlimited rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteTime(pub u64);

impl ByteTime {
    pub const fn at_rate(bits_per_second: Option<u64>) -> Self {
        match bits_per_second {
            Some(rate @ 1..) => Self(((8_000_000_000 << 20) + rate / 2) / rate),
            _ => Self(0),
        }
    }

    #[inline(always)]
    pub const fn of(self, bytes: u64) -> u64 {
        (self.0.wrapping_mul(bytes).wrapping_add(1 << 19)) >> 20
    }

    /// How many bytes the link sends in `time`.
    pub const fn bytes_in(self, time: u64) -> u64 {
        if self.0 == 0 { 0 } else { (((time as u128) << 20) / self.0 as u128) as u64 }
    }
}

/// One direction of a link: its settings, which the daemon may change at any time, and its state.
#[derive(Debug, Default)]
#[repr(C)]
pub struct TransmitClock {
    pub byte_time: SharedU64,
    pub delay: SharedU64,
    /// The longest backlog that a frame may join, in nanoseconds.
    pub drop_above: SharedU64,
    /// The backlog beyond which frames get an ECN mark, in nanoseconds.
    pub mark_above: SharedU64,
    /// Not 0 if the interface itself keeps to this rate. The clock then only estimates the
    /// interface's queue for the meters, and neither delays nor drops a frame for it.
    pub is_passive: SharedU64,
    /// When the last admitted frame has left.
    pub(crate) departure: SharedU64,
    /// When the last admitted frame reaches the far end.
    due: SharedU64,
    /// When the last frame was admitted. The link engine's time runs a little behind XDP's.
    admitted_at: SharedU64,
}

/// A frame's place in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Admission {
    /// When the frame reaches the far end.
    pub due: u64,
    /// How long the frame waits behind other frames, in nanoseconds.
    pub backlog: u64,
    pub congested: bool,
}

impl TransmitClock {
    /// Whether the link has neither a rate nor a delay, so that no time need be read.
    #[inline(always)]
    pub fn is_transparent(&self) -> bool {
        self.byte_time.get() | self.delay.get() == 0
    }

    /// The time that the link needs for what is queued at `now`.
    #[inline(always)]
    pub fn backlog(&self, now: u64) -> u64 {
        self.departure.get().saturating_sub(now)
    }

    /// For a port whose queue discipline knows better when all that waits will have left.
    pub fn set_departure(&self, departure: u64) {
        self.departure.set(departure);
        self.due.set(departure + self.delay.get());
    }

    /// Queues `bytes`: `departure = max(arrival, previous departure) + bytes / rate`.
    #[inline(always)]
    pub fn admit(&self, now: u64, arrival: u64, bytes: u64) -> Result<Admission, DropReason> {
        let byte_time = ByteTime(self.byte_time.get());
        let (mut departure, mut backlog) = (arrival, 0);
        if byte_time.0 != 0 {
            let previous = self.departure.get();
            // Measured from the later time: frames that were admitted while this one was running
            // late did not stand in its way.
            let now = now.max(self.admitted_at.get());
            self.admitted_at.set(now);
            backlog = previous.saturating_sub(now.max(arrival));
            let (is_full, is_passive) =
                (backlog > self.drop_above.get(), self.is_passive.get() != 0);
            if is_full && !is_passive {
                return Err(DropReason::QueueFull);
            }
            let time = if is_full { 0 } else { byte_time.of(bytes) };
            // If the swap fails, another CPU has just made the link busy, so adding is right too.
            departure = if previous < arrival && self.departure.replace(previous, arrival + time) {
                arrival + time
            } else {
                self.departure.add(time) + time
            };
            if is_passive {
                departure = arrival;
            }
        }
        // After the delay is cut or the rate is lifted, new frames stay behind the old.
        let due = (departure + self.delay.get()).max(self.due.get());
        self.due.set(due);
        Ok(Admission { due, backlog, congested: backlog > self.mark_above.get() })
    }
}

/// The arrival that a neighbour on the same clock wrote into the fabric header. Using it keeps one
/// hop's timing error from adding to the next, and a late burst from looking like a queue.
#[inline(always)]
pub fn stamped_arrival(now: u64, stamp: u32, tolerance: u64) -> u64 {
    let ahead = stamp.wrapping_sub(now as u32) as i32 as i64;
    now.wrapping_add_signed(ahead.min(tolerance as i64).max(-(CATCH_UP as i64)))
}

/// The arrival of a frame from a host. Its interface has already kept to the link's rate, but in
/// small bursts, which this spreads out again.
#[inline(always)]
pub fn spaced_arrival(previous: &SharedU64, now: u64, frame_time: u64, tolerance: u64) -> u64 {
    let arrival = (previous.get() + frame_time).max(now).min(now + tolerance);
    previous.set(arrival);
    arrival
}

/// Admits one event per `interval`, in bursts of up to `burst`.
#[inline(always)]
pub fn within_rate(next: &SharedU64, now: u64, interval: u64, burst: u64) -> bool {
    let slot = next.get().max(now);
    let admitted = slot - now < interval * burst;
    if admitted {
        next.set(slot + interval);
    }
    admitted
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use proptest::prelude::*;

    use super::*;

    const SECOND: u64 = 1_000_000_000;

    /// 8 Mbit/s, so a byte takes a microsecond.
    fn link(delay: u64, drop_above: u64) -> TransmitClock {
        let clock = TransmitClock::default();
        clock.byte_time.set(ByteTime::at_rate(Some(8_000_000)).0);
        clock.delay.set(delay);
        clock.drop_above.set(drop_above);
        clock.mark_above.set(drop_above / 2);
        clock
    }

    #[test]
    fn a_passive_clock_shows_a_bounded_queue_and_holds_no_frame() {
        let clock = link(500, 4_000_000);
        clock.is_passive.set(1);
        let admissions = [(); 9].map(|()| clock.admit(SECOND, SECOND, 1000).unwrap());
        assert_eq!(admissions.map(|it| it.backlog / 1_000_000), [0, 1, 2, 3, 4, 5, 5, 5, 5]);
        assert_eq!(admissions.map(|it| it.due), [SECOND + 500; 9]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_clock_agrees_with_a_queue_served_byte_by_byte(
            frames in prop::collection::vec((0u64..1200, 60u64..1500), 1..60),
        ) {
            let clock = link(7000, 4_000_000);
            let mut queue: VecDeque<u64> = VecDeque::new();
            let mut now = 0;
            for (gap, bytes) in frames {
                for _ in 0..gap {
                    now += 1000;
                    if let Some(left) = queue.front_mut() {
                        *left -= 1;
                    }
                    queue.pop_front_if(|left| *left == 0);
                }
                let waiting: u64 = queue.iter().sum();
                let expected = if waiting > 4000 {
                    Err(DropReason::QueueFull)
                } else {
                    queue.push_back(bytes);
                    let due = now + (waiting + bytes) * 1000 + 7000;
                    Ok(Admission { due, backlog: waiting * 1000, congested: waiting > 2000 })
                };
                prop_assert_eq!(clock.admit(now, now, bytes), expected);
            }
        }

        #[test]
        fn a_stamp_is_read_across_the_wrap(now in SECOND..1 << 40, ahead in -50_000_000i64..200_000) {
            let due = now.wrapping_add_signed(ahead);
            prop_assert_eq!(stamped_arrival(now, due as u32, 200_000), due);
        }

        #[test]
        fn frame_times_are_exact_to_a_thousandth(rate in 1000u64..10_000_000_000) {
            let exact = 1514.0 * 8e9 / rate as f64;
            let time = ByteTime::at_rate(Some(rate)).of(1514) as f64;
            prop_assert!((time / exact - 1.0).abs() < 0.001);
        }
    }

    #[test]
    fn frames_in_propagation_take_no_buffer() {
        let clock = link(SECOND, 0);
        for now in (0..100).map(|i| i * 1_000_000) {
            assert_eq!(clock.admit(now, now, 1000).map(|a| a.due), Ok(now + 1_000_000 + SECOND));
        }
    }

    #[test]
    fn a_late_burst_that_the_model_had_spaced_builds_no_queue() {
        let clock = link(0, 0);
        for arrival in (0..20).map(|i| i * 1_000_000) {
            assert_eq!(clock.admit(20_000_000, arrival, 1000).map(|a| a.backlog), Ok(0));
        }
    }

    #[test]
    fn a_frame_that_the_engine_handles_late_does_not_count_the_lateness_as_a_queue() {
        let clock = link(0, 4_000_000);
        clock.admit(SECOND, SECOND, 1000).unwrap();
        let late = SECOND - 20_000_000;
        assert_eq!(clock.admit(late, late, 1000).map(|a| a.backlog), Ok(1_000_000));
    }

    #[test]
    fn cutting_the_delay_does_not_reorder() {
        let clock = link(SECOND, SECOND);
        let first = clock.admit(0, 0, 100).unwrap();
        clock.delay.set(0);
        assert!(clock.admit(1, 1, 100).unwrap().due >= first.due);
    }

    #[test]
    fn two_threads_never_share_a_departure() {
        let clock = link(0, u64::MAX);
        std::thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| (0..50_000).for_each(|_| assert!(clock.admit(5, 5, 1).is_ok())));
            }
        });
        assert_eq!(clock.backlog(5), 100_000 * 1000);
    }

    #[test]
    fn a_rate_limit_admits_its_burst_and_then_its_rate() {
        let next = SharedU64::default();
        let count = |now| (0..100).filter(|_| within_rate(&next, now, 10, 5)).count();
        assert_eq!((count(1000), count(1020)), (5, 2));
    }
}
