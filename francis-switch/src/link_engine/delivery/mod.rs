//! The last step of a frame: to a real interface.
//!
//! The kernel runs the receiving host's TCP, and whatever that sends in return, in the thread that
//! delivers. That is most of a lab's work. So each core has a *worker*, and the frames of a round go
//! to as many workers as it takes to finish them well within a tick. The main thread is the first.

mod batch;
mod outlet;
mod tx_queue;
mod veths;
mod xdp_socket;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;

pub use self::batch::Batcher;
pub use self::outlet::{Outgoing, Outlet};
pub use self::tx_queue::TxQueue;
pub use self::veths::Veths;
use super::threads::spawn;
use crate::time;

/// With this many workers in use, the main thread only runs the model.
const MANY_WORKERS: usize = 4;
/// How soon a worker looks again for frames that the kernel has yet to redirect.
const RETRY: Duration = Duration::from_micros(50);

pub struct Delivery {
    /// The main thread's. `None` if the machine could make no veths.
    own: Option<Batcher>,
    helpers: Vec<Arc<Mailbox>>,
    /// For each worker, its frames of this round.
    shares: Vec<Vec<Outgoing>>,
    /// A moving average of the nanoseconds that delivering one frame takes.
    frame_cost: Arc<AtomicU64>,
    tick: u64,
    _veths: Option<Veths>,
}

#[derive(Default)]
struct Mailbox {
    frames: Mutex<Vec<Outgoing>>,
    has_frames: Condvar,
}

impl Delivery {
    pub fn start(mut veths: Option<Veths>, tick: u64) -> Result<Self> {
        let mut next_batcher = || veths.as_mut()?.take_batcher();
        let (own, mut helpers, frame_cost) =
            (next_batcher(), Vec::new(), Arc::<AtomicU64>::default());
        while let Some(batcher) = next_batcher() {
            let (mailbox, frame_cost) = (Arc::<Mailbox>::default(), frame_cost.clone());
            helpers.push(mailbox.clone());
            spawn("link-delivery", move || work(batcher, &mailbox, &frame_cost))?;
        }
        let shares = (0..=helpers.len()).map(|_| Vec::new()).collect();
        Ok(Self { own, helpers, shares, frame_cost, tick, _veths: veths })
    }

    /// Takes all of `frames`. Returns whether the main thread must call this again soon.
    pub fn send(&mut self, frames: &mut Vec<Outgoing>) -> bool {
        let Some(own) = &mut self.own else { return false };
        let work = frames.len() as u64 * self.frame_cost.load(Relaxed);
        let wanted = (work.div_ceil(self.tick / 2) as usize).clamp(1, self.shares.len());
        let first = usize::from(wanted >= MANY_WORKERS);
        let in_use = first..(first + wanted).min(self.shares.len());
        for frame in frames.drain(..) {
            let least_loaded = || in_use.clone().min_by_key(|&worker| self.shares[worker].len());
            let worker = frame.outlet.assign(|| least_loaded().unwrap_or(0));
            self.shares[worker].push(frame);
        }
        for (mailbox, share) in self.helpers.iter().zip(&mut self.shares[1..]) {
            if !share.is_empty() {
                mailbox.frames.lock().unwrap_or_else(PoisonError::into_inner).append(share);
                mailbox.has_frames.notify_one();
            }
        }
        deliver(own, &mut self.shares[0], &self.frame_cost)
    }
}

fn work(mut batcher: Batcher, mailbox: &Mailbox, frame_cost: &AtomicU64) {
    // If real-time priority is not allowed, the main thread warns of that.
    let _ = time::set_realtime_priority(time::ThreadPriority::LinkEngine);
    let (mut frames, mut is_unfinished) = (Vec::new(), false);
    loop {
        let waiting = mailbox.frames.lock().unwrap_or_else(PoisonError::into_inner);
        let is_idle = |frames: &mut Vec<Outgoing>| frames.is_empty();
        let mut waiting = if is_unfinished {
            let woken = mailbox.has_frames.wait_timeout_while(waiting, RETRY, is_idle);
            woken.unwrap_or_else(PoisonError::into_inner).0
        } else {
            mailbox.has_frames.wait_while(waiting, is_idle).unwrap_or_else(PoisonError::into_inner)
        };
        std::mem::swap(&mut frames, &mut waiting);
        drop(waiting);
        is_unfinished = deliver(&mut batcher, &mut frames, frame_cost);
    }
}

/// Returns whether the kernel has yet to finish with some frames.
fn deliver(batcher: &mut Batcher, frames: &mut Vec<Outgoing>, frame_cost: &AtomicU64) -> bool {
    /// A longer time for one frame, in nanoseconds, was a stall of the machine.
    const LONGEST: u64 = 200_000;
    let (start, count) = (time::now(), frames.len() as u64);
    let is_unfinished = batcher.send(frames);
    if let Some(cost) = (time::now() - start).checked_div(count) {
        frame_cost.store((frame_cost.load(Relaxed) * 15 + cost.min(LONGEST)) / 16, Relaxed);
    }
    is_unfinished
}
