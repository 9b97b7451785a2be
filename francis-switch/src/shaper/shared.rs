//! What the shaper's thread and the daemon both use.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use francis_common::Port;
use francis_common::drop::DropReason;
use francis_common::maps::Switch;
use francis_common::metadata::Metadata;
use francis_common::shared::SharedU64;
use hdrhistogram::Histogram;
use nix::sys::eventfd::EventFd;

use super::binder::Binding;
use crate::dataplane::Mapped;

pub type FrameWithMetadata = (Metadata, Vec<u8>);

/// What happened to frames after the XDP program had counted them.
pub struct TxStats {
    /// How late each frame left, in microseconds.
    pub lateness: Histogram<u64>,
    /// Drops, by port and reason, of frames counted as sent.
    pub unsent: Vec<[u64; DropReason::COUNT]>,
    /// Drops, by port and reason, of frames counted as given to the daemon.
    pub unhandled: Vec<[u64; DropReason::COUNT]>,
}

pub struct Shared {
    pub switch: Arc<Mapped<Switch>>,
    /// The ports with carrier. Unlike `live`, this includes those with no neighbour yet.
    pub carrier: SharedU64,
    pub tx_stats: Mutex<TxStats>,
    /// The daemon's frames, or `None` once it has gone. This is no channel, since those spin while
    /// the sender is midway, and the shaper, which outranks the daemon, would never let it finish.
    pub inbox: Mutex<Option<Vec<FrameWithMetadata>>>,
    /// The sockets of ports that have a new interface.
    pub bindings: Mutex<Vec<Binding>>,
    pub doorbell: EventFd,
}

impl Shared {
    pub fn tx_stats(&self) -> MutexGuard<'_, TxStats> {
        self.tx_stats.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn tell(&self, change: impl FnOnce(&mut Option<Vec<FrameWithMetadata>>)) {
        change(&mut self.inbox.lock().unwrap_or_else(PoisonError::into_inner));
        let _ = self.doorbell.write(1);
    }

    pub fn drop_queued(&self, port: Port, is_data: bool, reason: DropReason) {
        self.tx_stats().unsent[port.index()][reason as usize] += 1;
        self.switch.port(port).queued.sub(is_data.into());
    }
}
