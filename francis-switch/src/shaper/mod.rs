//! The shaper: the thread that takes frames from AF_XDP and sends each when its time comes.
//! It also passes the daemon's frames up and down, since it owns the sockets.

mod binder;
mod bundle;
mod schedule;
mod shared;
mod sleep;
mod socket;
mod tap;
mod tx_queue;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use francis_common::Port;
use francis_common::balance::PortSet;
use francis_common::drop::DropReason;
use francis_common::ethernet::{EthernetHeader, PackedMac};
use francis_common::fabric::{FabricHeader, Flags};
use francis_common::maps::Switch;
use francis_common::metadata::{Kind, Metadata};
use francis_common::probe::Probe;
use francis_common::shared::SharedU64;
use xsk_rs::FrameDesc;

use self::binder::{Binder, Binding};
use self::schedule::Schedule;
pub use self::shared::FrameWithMetadata;
use self::shared::{Shared, TxStats};
use self::sleep::Sleeper;
use self::socket::{BATCH, XdpSocket};
use self::tx_queue::TxQueue;
use crate::dataplane::{DataPlane, Injector};
use crate::interface::Interface;
use crate::interface::recirc::RecirculationPort;
use crate::lateness::Lateness;
use crate::time;

/// How many punted frames may wait for the daemon.
const PUNTS: usize = 2048;

pub type Punts = tokio::sync::mpsc::Receiver<FrameWithMetadata>;

/// The daemon's handle. Dropping it stops the thread.
pub struct Shaper {
    shared: Arc<Shared>,
    binder: Binder,
    thread: Option<JoinHandle<()>>,
}

impl Shaper {
    /// Opens a socket on every receive queue of `interfaces`, which are in the order of their ports.
    /// The recirculation port comes after them. `mtu` is the most bytes behind a fabric header.
    pub fn start(
        dataplane: &mut DataPlane,
        interfaces: &[Interface],
        recirc: Option<&RecirculationPort>,
        mtu: u16,
        is_native: bool,
    ) -> Result<(Self, Punts)> {
        let switch = dataplane.switch().clone();
        let mut binder = Binder::new(&switch, interfaces, recirc.is_some(), mtu, is_native);
        let (mut sockets, mut tx_queues) = (Vec::new(), Vec::new());
        for (port, interface) in (0..).map(Port).zip(interfaces) {
            let binding = binder.bind(dataplane, port, interface)?;
            tx_queues.push(TxQueue::new(port, binding.first, binding.tx_path));
            sockets.extend(binding.sockets);
        }
        if let Some(recirc) = recirc {
            sockets.push(binder.bind_recirc(dataplane, Port(interfaces.len() as u16), recirc)?);
        }

        let mut order: Vec<usize> = (0..tx_queues.len()).collect();
        order.sort_by_key(|&index| switch.ports[index].is_fabric.get() == 0);
        let tick = switch.tolerance.get();
        let (sleeper, doorbell) = Sleeper::new(sockets.iter().map(XdpSocket::fd), tick)?;
        let no_drops = vec![[0; DropReason::COUNT]; Port::LIMIT + 1];
        let lateness = Lateness::histogram();
        let tx_stats =
            Mutex::new(TxStats { lateness, unsent: no_drops.clone(), unhandled: no_drops });
        let shared = Arc::new(Shared {
            switch,
            carrier: SharedU64::default(),
            tx_stats,
            inbox: Mutex::new(Some(Vec::new())),
            bindings: Mutex::default(),
            doorbell,
        });
        let (punts, receiver) = tokio::sync::mpsc::channel(PUNTS);
        let worker = Worker {
            shared: shared.clone(),
            sockets,
            tx_queues,
            order,
            schedule: Schedule::default(),
            batch: vec![FrameDesc::default(); 2 * BATCH],
            injector: dataplane.injector()?,
            punts,
        };
        let thread = thread::Builder::new()
            .name("holder".into())
            .spawn(move || worker.run(&sleeper, tick))?;
        Ok((Self { shared, binder, thread: Some(thread) }, receiver))
    }

    /// Moves a port to a new interface. The other ports go on meanwhile.
    pub fn rebind(&mut self, dataplane: &mut DataPlane, port: Port, to: &Interface) -> Result<()> {
        let binding = self.binder.bind(dataplane, port, to)?;
        self.shared.bindings.lock().unwrap_or_else(PoisonError::into_inner).push(binding);
        self.shared.tell(|_| {});
        Ok(())
    }

    /// Has XDP redirect a frame to `port` at once, and says whether there was a tap device for that.
    pub fn redirect(&self, port: Port, frame: &[u8]) -> bool {
        self.binder.tap().is_some_and(|tap| tap.send(port, frame))
    }

    /// Takes a frame that the XDP program has scheduled for the daemon.
    pub fn enqueue(&self, meta: Metadata, frame: Vec<u8>) {
        self.shared.tell(|inbox| inbox.get_or_insert_default().push((meta, frame)));
    }

    pub fn set_carrier(&self, ports: PortSet) {
        self.shared.carrier.set(ports.0);
    }

    /// Counts the drops of frames that the XDP program had counted as given to the daemon.
    pub fn count_unhandled(&self, port: Port, reason: DropReason, frames: u64) {
        self.tx_stats().unhandled[port.index()][reason as usize] += frames;
    }

    pub fn tx_stats(&self) -> MutexGuard<'_, TxStats> {
        self.shared.tx_stats()
    }
}

impl Drop for Shaper {
    fn drop(&mut self) {
        self.shared.tell(|inbox| *inbox = None);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Worker {
    shared: Arc<Shared>,
    sockets: Vec<XdpSocket>,
    tx_queues: Vec<TxQueue>,
    /// Hosts' TX queues last: hosts answer at once, and their ACKs go direct only if the last have left.
    order: Vec<usize>,
    schedule: Schedule,
    batch: Vec<FrameDesc>,
    injector: Injector,
    punts: tokio::sync::mpsc::Sender<FrameWithMetadata>,
}

impl Worker {
    fn run(mut self, sleeper: &Sleeper, tick: u64) {
        if let Err(error) = time::set_realtime_priority(time::ThreadPriority::Shaper) {
            tracing::warn!("{error:#}");
        }
        // The number of rounds in which the kernel had our frames and completed none.
        let mut stuck = 0;
        let mut last_sent = 0;
        while self.receive() {
            self.take_bindings(sleeper);
            let now = time::now();
            (stuck, last_sent) =
                if self.release(now) > 0 { (0, now) } else { ((stuck + 1).min(8), last_sent) };
            let unfinished = self.tx_queues.iter().filter_map(|tx_queue| {
                let socket = &self.sockets[tx_queue.socket];
                if socket.has_room() && !tx_queue.due.is_empty() {
                    Some(0)
                } else {
                    socket.is_sending().then(|| time::now() + (tick << stuck) / 2)
                }
            });
            sleeper.sleep(unfinished.chain(self.schedule.next_due()).min(), last_sent);
        }
    }

    fn take_bindings(&mut self, sleeper: &Sleeper) {
        let waiting = self.shared.bindings.try_lock().map(|mut all| std::mem::take(&mut *all));
        for Binding { port, first, sockets, tx_path } in waiting.into_iter().flatten() {
            let tx_queue = &mut self.tx_queues[port.index()];
            tx_queue.abandon(&self.shared, &self.sockets[tx_queue.socket]);
            tx_queue.move_to(first, tx_path);
            for socket in &sockets {
                let _ = sleeper.add(socket.fd()).inspect_err(|error| tracing::error!("{error:#}"));
            }
            let slots = first..self.sockets.len().min(first + sockets.len());
            let old: Vec<XdpSocket> = self.sockets.splice(slots, sockets).collect();
            // Closing a socket takes milliseconds, which the other ports cannot spare.
            thread::spawn(|| drop(old));
        }
    }

    /// Takes in all that has arrived. False once the daemon has gone.
    fn receive(&mut self) -> bool {
        let Self { shared, sockets, schedule, batch, injector, punts, .. } = self;
        let mut accept = |meta: Metadata, frame: &[u8]| {
            if let Some((meta, fake_ack)) = reflect(injector, &shared.switch, meta, frame)
                && !schedule.push(meta, &fake_ack)
            {
                shared.drop_queued(meta.port, true, DropReason::ShaperFull);
            }
            if meta.kind == Kind::ENQUEUE && Flags(meta.detail as u8).has(Flags::IN_BAND_PROBE) {
                let probe = Probe::question(PackedMac(shared.switch.port(meta.port).mac.get()), 0);
                schedule.push(Metadata::new(Kind::SEND, meta.port), &probe);
            }
            if meta.kind.is_for_shaper() {
                if !schedule.push(meta, frame) {
                    shared.drop_queued(
                        meta.port,
                        meta.kind == Kind::ENQUEUE,
                        DropReason::ShaperFull,
                    );
                }
            } else if punts.try_send((meta, frame.to_vec())).is_err()
                && meta.kind.drop_reason().is_none()
            {
                shared.tx_stats().unhandled[meta.port.index()][DropReason::DaemonBusy as usize] +=
                    1;
            }
        };
        for (socket, credits) in sockets.iter_mut().zip(&shared.switch.credits) {
            // Bounded, so that a flood on one socket cannot keep due frames waiting for ever.
            for _ in 0..16 {
                let count = socket.receive(batch, |bytes| {
                    Metadata::split(bytes)
                        .into_iter()
                        .for_each(|(meta, frame)| accept(meta, frame));
                });
                if count > 0 {
                    credits.add(count as u64);
                }
                if count < batch.len() {
                    break;
                }
            }
        }
        // If the daemon has the lock, it rings the doorbell afterwards.
        let Ok(mut inbox) = shared.inbox.try_lock() else { return true };
        let Some(frames) = inbox.as_mut().map(std::mem::take) else { return false };
        drop(inbox);
        frames.iter().for_each(|(meta, frame)| accept(*meta, frame));
        true
    }

    /// Sends one batch of due frames, and returns how many frames the kernel finished with.
    fn release(&mut self, now: u64) -> usize {
        for queued in std::iter::from_fn(|| self.schedule.pop(now)).take(BATCH) {
            self.tx_queues[queued.port.index()].due.push_back(queued);
        }
        let mut finished = 0;
        for &index in &self.order {
            let tx_queue = &mut self.tx_queues[index];
            let socket = &mut self.sockets[tx_queue.socket];
            if !tx_queue.due.is_empty() || socket.is_sending() {
                finished +=
                    tx_queue.send(&self.shared, socket, &mut self.schedule, &mut self.batch);
            }
        }
        finished
    }
}

/// The fake ACK that a frame has earned, if any. XDP cannot copy a frame, so this gives the frame's
/// headers back to it.
fn reflect(
    injector: &Injector,
    switch: &Switch,
    meta: Metadata,
    frame: &[u8],
) -> Option<FrameWithMetadata> {
    const HEADERS: usize = EthernetHeader::LEN + FabricHeader::LEN + 60;
    if meta.kind != Kind::ENQUEUE || !Flags(meta.detail as u8).has(Flags::FAKE_ACK) {
        return None;
    }
    let is_decrease = Flags(meta.detail as u8).has(Flags::DECREASE);
    if is_decrease { &switch.p4te.decreases } else { &switch.p4te.increases }.add(1);
    let answer = injector
        .submit(Metadata { kind: Kind::REFLECT, ..meta }, &frame[..frame.len().min(HEADERS)]);
    answer.ok()?.filter(|(meta, _)| meta.kind == Kind::ENQUEUE)
}
