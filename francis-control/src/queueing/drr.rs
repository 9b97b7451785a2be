//! Deficit round robin: Shreedhar and Varghese, 1996, figure 4.

use std::collections::VecDeque;

use super::fifo::Fifo;
use crate::config::queue::{DrrSettings, MAX_CLASSES};

#[derive(Default)]
pub(super) struct Drr {
    /// The classes that have packets. The first one has the turn.
    active: VecDeque<usize>,
    /// The bytes that each class may still send in its turn.
    deficits: [u64; MAX_CLASSES],
}

impl Drr {
    /// Gives the last turn to a class that was empty until now.
    pub fn activate(&mut self, class: usize, settings: &DrrSettings, full_frame: u64) {
        self.deficits[class] = quantum(class, settings, full_frame);
        self.active.push_back(class);
    }

    /// The class whose first packet leaves now. The caller must take that packet.
    pub fn choose<T>(
        &mut self,
        classes: &[Fifo<T>],
        settings: &DrrSettings,
        full_frame: u64,
    ) -> Option<usize> {
        loop {
            let class = *self.active.front()?;
            if let Some(left) = self.deficits[class].checked_sub(classes[class].head_bytes()?) {
                self.deficits[class] = left;
                if classes[class].frames() == 1 {
                    self.active.pop_front();
                }
                return Some(class);
            }
            self.deficits[class] += quantum(class, settings, full_frame);
            self.active.rotate_left(1);
        }
    }
}

/// The bytes that a class earns in each round. It is never zero, or a round would not end.
fn quantum(class: usize, settings: &DrrSettings, full_frame: u64) -> u64 {
    (u64::from(settings.weights[class]) * settings.quantum.map_or(full_frame, u64::from)).max(1)
}
