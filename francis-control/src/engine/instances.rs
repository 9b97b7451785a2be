//! The instances of the batch that is running, and which of them the next round is for.

use std::ops::Range;

use francis_common::Port;
use rand_xoshiro::SplitMix64;

use super::packing::Packers;
use super::{Algorithm, Place, Round, Status};

const ABSENT: u32 = u32::MAX;

struct Slot<A> {
    id: u32,
    status: Status,
    is_awake: bool,
    algorithm: A,
}

pub struct Batch<A: Algorithm> {
    pub ids: Range<u32>,
    /// The index in `slots` of each id.
    index: Vec<u32>,
    slots: Vec<Slot<A>>,
    awake: Vec<u32>,
    /// The messages that wait for the end of the round, with their instances.
    stash: Vec<(u32, Port, A::Message)>,
    inbox: Vec<(Port, A::Message)>,
    done: usize,
    waiting: usize,
}

/// What all instances share in a round.
pub struct RoundContext<'a> {
    pub number: u32,
    pub phase: u32,
    pub place: &'a Place,
    pub packers: &'a mut Packers,
    pub random: &'a mut SplitMix64,
}

impl<A: Algorithm> Batch<A> {
    pub fn new(ids: Range<u32>) -> Self {
        let (index, slots, awake, stash, inbox) = Default::default();
        Self { ids, index, slots, awake, stash, inbox, done: 0, waiting: 0 }
    }

    /// Includes the instance in the next round, unless it is done or is not in this batch.
    #[inline]
    pub fn wake(&mut self, id: u32, create: &mut dyn FnMut(u32) -> A) -> Option<&mut A> {
        let offset = self.ids.contains(&id).then(|| (id - self.ids.start) as usize)?;
        if self.index.len() <= offset {
            self.index.resize(offset + 1, ABSENT);
        }
        if self.index[offset] == ABSENT {
            self.index[offset] = self.slots.len() as u32;
            self.slots.push(Slot {
                id,
                status: Status::Idle,
                is_awake: false,
                algorithm: create(id),
            });
        }
        let slot = &mut self.slots[self.index[offset] as usize];
        if slot.status == Status::Done {
            return None;
        }
        if !std::mem::replace(&mut slot.is_awake, true) {
            self.awake.push(id);
        }
        Some(&mut slot.algorithm)
    }

    #[inline]
    pub fn deliver(
        &mut self,
        id: u32,
        from: Port,
        message: A::Message,
        create: &mut dyn FnMut(u32) -> A,
    ) {
        if let Some(message) = self.wake(id, create).and_then(|to| to.stream(from, message)) {
            self.stash.push((id, from, message));
        }
    }

    pub fn wake_all(&mut self) {
        for slot in self.slots.iter_mut().filter(|slot| slot.status != Status::Done) {
            if !std::mem::replace(&mut slot.is_awake, true) {
                self.awake.push(slot.id);
            }
        }
    }

    /// Runs a round of each instance that is awake, and then shows it to `observe`.
    pub fn run(&mut self, context: RoundContext, observe: &mut impl FnMut(u32, &mut A)) {
        let RoundContext { number, phase, place, packers, random } = context;
        // Sorted, so that neither packing nor results depend on the order of arrival.
        self.awake.sort_unstable();
        self.stash.sort_by_key(|&(id, port, _)| (id, port));
        let mut stash = std::mem::take(&mut self.stash).into_iter().peekable();
        self.awake.retain(|&instance| {
            let slot = &mut self.slots[self.index[(instance - self.ids.start) as usize] as usize];
            self.inbox.clear();
            while let Some((_, port, message)) = stash.next_if(|&(id, ..)| id == instance) {
                self.inbox.push((port, message));
            }
            let inbox = &self.inbox[..];
            let mut round = Round { instance, number, phase, place, inbox, packers, random };
            self.waiting -= usize::from(slot.status == Status::NextPhase);
            slot.status = slot.algorithm.round(&mut round);
            self.waiting += usize::from(slot.status == Status::NextPhase);
            self.done += usize::from(slot.status == Status::Done);
            observe(instance, &mut slot.algorithm);
            slot.is_awake = slot.status == Status::Active;
            slot.is_awake
        });
    }

    /// Ends every instance where it stands.
    pub fn halt(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.status = Status::Done);
        (self.done, self.waiting) = (self.slots.len(), 0);
        self.ids.end = self.ids.start;
        self.awake.clear();
        self.stash.clear();
    }

    pub fn has_work(&self) -> bool {
        !self.awake.is_empty()
    }

    pub fn wants_phase(&self) -> bool {
        self.waiting > 0
    }

    pub fn is_done(&self) -> bool {
        self.done == self.slots.len()
    }

    /// How many instances and waiting messages the batch holds.
    pub fn holdings(&self) -> (usize, usize) {
        (self.slots.len(), self.stash.len())
    }

    pub fn into_outputs(mut self) -> impl Iterator<Item = (u32, A::Output)> {
        self.slots.sort_unstable_by_key(|slot| slot.id);
        self.slots.into_iter().map(|slot| (slot.id, slot.algorithm.output()))
    }
}
