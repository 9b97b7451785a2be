//! The queue of one port, under any discipline.

use super::codel::Codel;
use super::drr::Drr;
use super::fifo::{Fifo, Waiting};
use super::packet::{Departure, Dropped, Packet};
use super::red::Red;
use crate::config::link::LinkSettings;
use crate::config::queue::{Classes, Queue};
use crate::config::units::Ecn;
use crate::random::Random;

/// The packets that wait for a link. The one that the link is sending has already left.
///
/// Every packet of the link must pass through, even if the link is free: RED and CoDel learn from
/// such packets that the queue has emptied.
pub struct Discipline<T> {
    link: LinkSettings,
    classes: Vec<Fifo<T>>,
    arrivals: u64,
    random: Random,
    drr: Drr,
    red: Red,
    codel: Codel,
}

impl<T> Discipline<T> {
    /// RED's choices follow from `seed` alone. The caller mixes `settings.seed` into it.
    pub fn new(settings: &LinkSettings, seed: u64) -> Self {
        Self {
            link: *settings,
            classes: empty_classes(&settings.queue),
            arrivals: 0,
            random: Random::new(seed),
            drr: Drr::default(),
            red: Red::default(),
            codel: Codel::default(),
        }
    }

    /// Keeps every waiting packet, even if the new buffer is too small for them. If the discipline
    /// changes, the packets join their new classes in the order in which they arrived.
    pub fn reconfigure(&mut self, settings: &LinkSettings) {
        if std::mem::replace(&mut self.link, *settings).queue != settings.queue {
            self.take_all().into_iter().for_each(|waiting| self.push(waiting));
        }
    }

    pub fn enqueue(&mut self, now: u64, packet: Packet<T>) -> Result<(), Dropped<T>> {
        let (class, link) = (self.class_of(&packet), &self.link);
        let (depth, frame) = (self.classes[class].bytes(), link.full_frame());
        let is_congested = match &link.queue {
            Queue::Red(red) => self.red.chooses(now, depth, red, link, &mut self.random),
            Queue::Codel(_) => false,
            Queue::Fifo | Queue::Priority(_) | Queue::Drr(_) => {
                let threshold = link.ecn.threshold(link.buffer).filter(|_| packet.is_ect);
                threshold.is_some_and(|packets| depth > u64::from(packets) * frame)
            }
        };
        let is_full = depth + u64::from(packet.bytes) > u64::from(link.buffer.packets()) * frame;
        let can_mark = packet.is_ect && link.ecn != Ecn::Off;
        if is_full || (is_congested && !can_mark) {
            return Err(Dropped { item: packet.item, class, is_early: !is_full });
        }
        self.arrivals += 1;
        self.push(Waiting {
            packet,
            sequence: self.arrivals,
            arrival: now,
            is_marked: is_congested,
        });
        Ok(())
    }

    /// The packet to send on a link that is free at `now`. It is `None` only if no packet waits.
    pub fn dequeue(
        &mut self,
        now: u64,
        mut on_drop: impl FnMut(Dropped<T>),
    ) -> Option<Departure<T>> {
        let Self { link, classes, .. } = self;
        let class = match &link.queue {
            Queue::Priority(_) => classes.iter().position(|class| class.frames() > 0)?,
            Queue::Drr(drr) => self.drr.choose(classes, drr, link.full_frame())?,
            Queue::Fifo | Queue::Red(_) | Queue::Codel(_) => 0,
        };
        let Waiting { packet: Packet { item, bytes, .. }, is_marked, .. } = match &link.queue {
            Queue::Codel(codel) => {
                let on_drop = |item| on_drop(Dropped { item, class, is_early: true });
                self.codel.dequeue(now, &mut classes[class], codel, link, on_drop)?
            }
            _ => classes[class].pop()?,
        };
        if let Queue::Red(_) = link.queue {
            self.red.sent(now, bytes, link);
        }
        Some(Departure { item, bytes, class, is_marked })
    }

    /// The bytes that wait, in all classes together.
    pub fn bytes(&self) -> u64 {
        self.classes.iter().map(Fifo::bytes).sum()
    }

    /// The frames and the bytes that wait in each class. A FIFO queue has one class.
    pub fn class_depths(&self) -> impl Iterator<Item = (u64, u64)> {
        self.classes.iter().map(|class| (class.frames(), class.bytes()))
    }

    /// Empties the queue. The packets come in the order in which they arrived.
    pub fn drain(&mut self) -> impl Iterator<Item = T> + use<T> {
        self.take_all().into_iter().map(|waiting| waiting.packet.item)
    }

    fn class_of(&self, packet: &Packet<T>) -> usize {
        self.link.queue.classes().map_or(0, |classes| classes.of(packet.dscp))
    }

    fn push(&mut self, waiting: Waiting<T>) {
        let class = self.class_of(&waiting.packet);
        if let Queue::Drr(drr) = &self.link.queue
            && self.classes[class].frames() == 0
        {
            self.drr.activate(class, drr, self.link.full_frame());
        }
        self.classes[class].push(waiting);
    }

    /// Takes every packet, in the order of arrival, and starts the discipline afresh.
    fn take_all(&mut self) -> Vec<Waiting<T>> {
        (self.drr, self.red, self.codel) = Default::default();
        let classes = std::mem::replace(&mut self.classes, empty_classes(&self.link.queue));
        let packets = |mut class: Fifo<T>| std::iter::from_fn(move || class.pop());
        let mut all: Vec<_> = classes.into_iter().flat_map(packets).collect();
        all.sort_by_key(|waiting| waiting.sequence);
        all
    }
}

fn empty_classes<T>(queue: &Queue) -> Vec<Fifo<T>> {
    (0..queue.classes().map_or(1, Classes::count)).map(|_| Fifo::new()).collect()
}
