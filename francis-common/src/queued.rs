//! A port's count of the frames that the link engine has for it.

use crate::shared::SharedU64;

/// The count, and the other reasons why no frame may go direct. They share one word, so that the
/// XDP program needs one test.
///
/// The word also holds an *epoch*, which each frame takes along. An engine that replaces a dead one
/// begins a new epoch with a count of 0, and so knows which frames the count no longer includes.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Queued(SharedU64);

impl Queued {
    const FRAMES: u64 = u32::MAX as u64;
    const EPOCH: u64 = 0xffff << 32;
    const IS_TUNNEL: u64 = 1 << 59;
    const HAS_JITTER: u64 = 1 << 60;
    const HAS_DISCIPLINE: u64 = 1 << 61;
    const NO_REDIRECTS: u64 = 1 << 62;

    #[inline(always)]
    pub fn allows_direct(&self) -> bool {
        self.0.get() & !Self::EPOCH == 0
    }

    /// Adds to the count, and returns the epoch.
    #[inline(always)]
    pub fn add(&self, frames: u64) -> u16 {
        (self.0.add(frames) >> 32) as u16
    }

    pub fn remove(&self, frames: u64) {
        self.0.sub(frames);
    }

    pub fn frames(&self) -> u64 {
        self.0.get() & Self::FRAMES
    }

    /// Begins the next epoch. Returns it, and the count of the one before.
    pub fn restart(&self) -> (u16, u64) {
        let next = |word: u64| (word & Self::EPOCH).wrapping_add(1 << 32) & Self::EPOCH;
        let before = self.update(|word| word & !(Self::EPOCH | Self::FRAMES) | next(word));
        ((next(before) >> 32) as u16, before & Self::FRAMES)
    }

    /// Whether the engine chooses the order of frames, and not the transmit clock.
    #[inline(always)]
    pub fn has_discipline(&self) -> bool {
        self.0.get() & Self::HAS_DISCIPLINE != 0
    }

    pub fn set_has_discipline(&self, has_discipline: bool) {
        self.set_flag(Self::HAS_DISCIPLINE, has_discipline);
    }

    pub fn set_has_jitter(&self, has_jitter: bool) {
        self.set_flag(Self::HAS_JITTER, has_jitter);
    }

    /// Whether the port leads to a part of the lab on another machine.
    pub fn is_tunnel(&self) -> bool {
        self.0.get() & Self::IS_TUNNEL != 0
    }

    pub fn set_is_tunnel(&self) {
        self.set_flag(Self::IS_TUNNEL, true);
    }

    /// False on a port that loses the frames that XDP redirects to it.
    pub fn takes_redirects(&self) -> bool {
        self.0.get() & Self::NO_REDIRECTS == 0
    }

    pub fn set_takes_redirects(&self, takes_redirects: bool) {
        self.set_flag(Self::NO_REDIRECTS, !takes_redirects);
    }

    fn set_flag(&self, flag: u64, is_set: bool) {
        self.update(|word| if is_set { word | flag } else { word & !flag });
    }

    /// Returns the word before the change.
    fn update(&self, change: impl Fn(u64) -> u64) -> u64 {
        loop {
            let word = self.0.get();
            if self.0.replace(word, change(word)) {
                return word;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_forgets_the_frames_and_keeps_the_flags_even_when_the_epoch_wraps() {
        let queued = Queued::default();
        for epoch in (1..=u16::MAX).chain(0..2) {
            assert_eq!(queued.add(3), epoch.wrapping_sub(1));
            assert!(!queued.allows_direct());
            assert_eq!(queued.restart(), (epoch, 3));
            assert!(queued.allows_direct());
        }
        queued.set_takes_redirects(false);
        queued.restart();
        assert!(!queued.allows_direct() && !queued.takes_redirects() && !queued.has_discipline());
    }
}
