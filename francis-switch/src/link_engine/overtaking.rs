//! Counts the frames that overtake others on a link whose discipline or jitter reorders.
//!
//! A consistent update waits until the frames that a port had queued have all gone. On such a link,
//! a count of the frames that have gone would not tell it that.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use francis_common::Port;
use francis_common::maps::Switch;

use crate::dataplane::Mapped;

pub struct Overtaking {
    switch: Arc<Mapped<Switch>>,
    port: Port,
    window: Mutex<Window>,
}

/// A frame's place in the order of its link. The frame has gone when this is dropped.
pub struct Ticket(Arc<Overtaking>, u64);

/// The frames from the oldest that has not gone.
#[derive(Default)]
struct Window {
    first: u64,
    has_gone: VecDeque<bool>,
    overtakers: u64,
}

impl Window {
    fn add(&mut self) -> u64 {
        self.has_gone.push_back(false);
        self.first + self.has_gone.len() as u64 - 1
    }

    /// Returns how many frames have now gone ahead of one that has not.
    fn remove(&mut self, number: u64) -> u64 {
        self.has_gone[(number - self.first) as usize] = true;
        self.overtakers += 1;
        while self.has_gone.pop_front_if(|has_gone| *has_gone).is_some() {
            (self.first, self.overtakers) = (self.first + 1, self.overtakers - 1);
        }
        self.overtakers
    }
}

impl Overtaking {
    pub fn new(switch: Arc<Mapped<Switch>>, port: Port) -> Arc<Self> {
        Arc::new(Self { switch, port, window: Mutex::default() })
    }

    pub fn ticket(self: &Arc<Self>) -> Ticket {
        Ticket(self.clone(), self.window.lock().unwrap_or_else(PoisonError::into_inner).add())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let Overtaking { switch, port, window } = &*self.0;
        let mut window = window.lock().unwrap_or_else(PoisonError::into_inner);
        switch.port(*port).overtakers.set(window.remove(self.1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_an_overtaker_until_all_before_it_have_gone() {
        let mut window = Window::default();
        assert_eq!([(); 5].map(|()| window.add()), [0, 1, 2, 3, 4]);
        assert_eq!([1, 3, 0, 4, 2].map(|number| window.remove(number)), [1, 2, 1, 2, 0]);
        assert_eq!(window.add(), 5);
    }
}
