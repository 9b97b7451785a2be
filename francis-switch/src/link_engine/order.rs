//! Keeps the engine's frames behind those that XDP has sent direct on the same link.
//!
//! A direct frame waits in a veth until some CPU gets to it, and the engine needs no veth. So both
//! ends count the direct frames, and the engine waits while the counts differ.

/// Frames that have not arrived after this many nanoseconds are lost. No stall is that long.
const PATIENCE: u64 = 50_000_000;

/// What the two ends of a link have counted.
#[derive(Clone, Copy)]
pub struct Counts {
    /// The direct frames that were sent, less those that have arrived. It may wrap.
    pub missing: u64,
    /// Changes whenever frames may have been lost for a known cause, such as a lost carrier.
    pub changes: u64,
}

#[derive(Default)]
pub struct DirectFrames {
    /// The part of `missing` that will never arrive.
    lost: u64,
    changes: u64,
    waiting_since: Option<u64>,
}

impl DirectFrames {
    pub fn have_arrived(&mut self, now: u64, Counts { missing, changes }: Counts) -> bool {
        let is_under_way = missing.wrapping_sub(self.lost) as i64 > 0 && changes == self.changes;
        if is_under_way && now < *self.waiting_since.get_or_insert(now) + PATIENCE {
            return false;
        }
        *self = Self { lost: missing, changes, waiting_since: None };
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_frame_is_waited_for_once_and_not_at_all_if_the_cause_is_known() {
        let mut direct = DirectFrames::default();
        let mut ask = |now, missing, changes| direct.have_arrived(now, Counts { missing, changes });
        assert_eq!(
            [ask(0, 0, 0), ask(1, 2, 0), ask(2, 1, 0), ask(3, 0, 0)],
            [true, false, false, true]
        );
        assert_eq!(
            [ask(4, 1, 0), ask(4 + PATIENCE, 1, 0), ask(5 + PATIENCE, 1, 0)],
            [false, true, true]
        );
        assert_eq!([ask(PATIENCE + 6, 9, 1), ask(PATIENCE + 7, 10, 1)], [true, false]);
    }
}
