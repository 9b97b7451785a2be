//! A port with a queue discipline, which chooses a frame each time that the link falls free.

use francis_common::Port;
use francis_common::clock::ByteTime;
use francis_common::drop::DropReason;
use francis_common::maps::Switch;
use francis_common::metadata::Kind;
use francis_control::config::link::LinkSettings;
use francis_control::queueing::{self, Departure, Discipline, Dropped};

use super::packet::{Packet, count_unscheduled};

pub struct Scheduler {
    port: Port,
    discipline: Discipline<Box<Packet>>,
    /// False while the frames of an earlier discipline drain from a port that is now FIFO.
    owns_clock: bool,
    /// When the frame on the link will have left, in nanoseconds.
    free_at: u64,
    /// When that frame reaches the far end. After the delay is cut, later frames stay behind it.
    last_due: u64,
    /// The latest time that the discipline has seen. XDP's frames may come a little out of order.
    now: u64,
    /// Whether an event will call [`Self::depart`].
    is_called: bool,
}

/// A frame that has begun to leave.
pub struct Sent {
    pub packet: Box<Packet>,
    /// When it reaches the far end.
    pub due: u64,
    pub is_marked: bool,
}

impl Scheduler {
    pub fn new(settings: &LinkSettings, seed: u64, switch: &Switch, port: Port) -> Self {
        let (discipline, free_at) =
            (Discipline::new(settings, seed), switch.port(port).clock.backlog(0));
        Self { port, discipline, owns_clock: true, free_at, last_due: 0, now: 0, is_called: false }
    }

    pub fn reconfigure(&mut self, settings: &LinkSettings, switch: &Switch) {
        if !self.owns_clock && !self.is_called {
            self.free_at = switch.port(self.port).clock.backlog(0);
        }
        self.owns_clock = !settings.queue.is_fifo();
        self.discipline.reconfigure(settings);
        for class in &switch.engine.classes[self.port.index()] {
            class.queue_frames.set(0);
            class.queue_bytes.set(0);
        }
        self.publish_depth(switch);
    }

    /// Returns when to call [`Self::depart`], unless a call is already planned.
    pub fn enqueue(&mut self, now: u64, mut packet: Box<Packet>, switch: &Switch) -> Option<u64> {
        self.now = self.now.max(now);
        let (bytes, traffic_class) = packet.context.length_and_traffic_class();
        let (dscp, is_ect) = (traffic_class >> 2, traffic_class & 3 != 0);
        let packet = queueing::Packet { item: packet, bytes, dscp, is_ect };
        if let Err(dropped) = self.discipline.enqueue(self.now, packet) {
            count_drop(switch, self.port, &dropped);
        }
        self.publish_depth(switch);
        (!std::mem::replace(&mut self.is_called, true)).then_some(self.free_at.max(now))
    }

    /// Returns the frame to send, and when to be called again.
    pub fn depart(&mut self, now: u64, switch: &Switch) -> (Option<Sent>, Option<u64>) {
        self.now = self.now.max(now);
        let (port, clock) = (self.port, &switch.port(self.port).clock);
        let departure = self.discipline.dequeue(self.now, |it| count_drop(switch, port, &it));
        let sent = departure.map(|Departure { item: mut packet, bytes, class, is_marked }| {
            packet.kind = Kind::ENQUEUE;
            switch.port(port).unscheduled.sub(1);
            let counters = &switch.engine.classes[port.index()][class];
            counters.tx_frames.add(1);
            counters.tx_bytes.add(bytes.into());
            counters.ecn_marked.add(is_marked.into());
            self.free_at = now + ByteTime(clock.byte_time.get()).of(bytes.into());
            self.last_due = self.last_due.max(self.free_at + clock.delay.get());
            Sent { due: self.last_due + packet.uplink_delay, packet, is_marked }
        });
        self.publish_depth(switch);
        self.is_called = self.discipline.bytes() > 0;
        (sent, self.is_called.then_some(self.free_at))
    }

    /// The transmit clock shows the true depth to P4TE, HULA and `stats`.
    fn publish_depth(&self, switch: &Switch) {
        let classes = &switch.engine.classes[self.port.index()];
        for (class, (frames, bytes)) in classes.iter().zip(self.discipline.class_depths()) {
            class.queue_frames.set(frames);
            class.queue_bytes.set(bytes);
        }
        if self.owns_clock {
            let clock = &switch.port(self.port).clock;
            let waiting = ByteTime(clock.byte_time.get()).of(self.discipline.bytes());
            clock.set_departure(self.free_at.max(self.now) + waiting);
        }
    }
}

fn count_drop(switch: &Switch, port: Port, dropped: &Dropped<Box<Packet>>) {
    let reason = if dropped.is_early { DropReason::EarlyDrop } else { DropReason::QueueFull };
    switch.engine.classes[port.index()][dropped.class].dropped.add(1);
    count_unscheduled(switch, port, reason);
}
