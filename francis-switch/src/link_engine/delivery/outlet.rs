//! A port whose frames the workers deliver.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use francis_common::drop::DropReason;
use francis_common::link_engine::Delivery;
use francis_common::maps::Switch;
use francis_common::{Port, SwitchId};

use crate::dataplane::Mapped;
use crate::link_engine::packet::{Packet, count_unsent};

pub struct Outlet {
    switch: Arc<Mapped<Switch>>,
    port: Port,
    /// Its entry in the `DELIVERY` map.
    pub key: u32,
    /// The frames that a worker has and has not finished.
    unfinished: AtomicUsize,
    worker: AtomicUsize,
}

/// A frame that is due at an outlet.
pub struct Outgoing {
    pub outlet: Arc<Outlet>,
    pub packet: Box<Packet>,
    pub due: u64,
}

impl Outlet {
    pub fn new(switch: Arc<Mapped<Switch>>, id: SwitchId, port: Port) -> Arc<Self> {
        let (unfinished, worker) = Default::default();
        Arc::new(Self { switch, port, key: Delivery::key(id, port), unfinished, worker })
    }

    /// The worker for one more frame. To keep frames in order, it changes only when it has none.
    pub(super) fn assign(&self, choose: impl FnOnce() -> usize) -> usize {
        if self.unfinished.fetch_add(1, AcqRel) == 0 {
            self.worker.store(choose(), Relaxed);
        }
        self.worker.load(Relaxed)
    }
}

impl Outgoing {
    /// Accounts for a frame that left at the time `sent_at`, or was lost if that is `None`.
    pub(super) fn finish(self, sent_at: Option<u64>) {
        let Outlet { switch, port, unfinished, .. } = &*self.outlet;
        match sent_at {
            None => count_unsent(switch, *port, self.packet.kind, DropReason::TxRing),
            Some(time) if self.packet.kind.is_data() => {
                switch.engine.lateness.record(time.saturating_sub(self.due) / 1000);
                switch.port(*port).queued.remove(1);
            }
            Some(_) => {}
        }
        unfinished.fetch_sub(1, Release);
    }
}
