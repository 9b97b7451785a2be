//! What a message-passing algorithm implements (FRANCIS, Algorithm 1).

use francis_common::{Port, SwitchId};
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Place;
use super::packing::Packers;

/// One switch's part of one instance of an algorithm in the CONGEST model.
///
/// Every switch runs round 0. A message reaches its neighbour exactly once, before the next round,
/// whatever the links lose. After a failure, the algorithm starts again from nothing.
pub trait Algorithm {
    /// Keep it short: the memory budget allows for one in each round on each link.
    type Message: Serialize + DeserializeOwned + Clone;
    type Output;

    /// Computes at the end of a round, and sends.
    fn round(&mut self, round: &mut Round<'_, Self::Message>) -> Status;

    /// Handles a message as it arrives. A message that is returned goes to the next round's inbox.
    fn stream(&mut self, _from: Port, message: Self::Message) -> Option<Self::Message> {
        Some(message)
    }

    /// Returns the result. It is called when no switch is active and no message is on its way.
    fn output(self) -> Self::Output;
}

/// When an instance wants its next round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Run the next round, whether or not a message arrives.
    Active,
    /// Run again only when a message arrives.
    Idle,
    /// As `Idle`. If the whole network falls quiet, all switches then begin another phase together,
    /// from round 0.
    NextPhase,
    /// Never run again. Messages to this instance are dropped.
    Done,
}

/// What an instance can see and do in a round.
pub struct Round<'a, M> {
    pub(super) instance: u32,
    pub(super) number: u32,
    pub(super) phase: u32,
    pub(super) place: &'a Place,
    pub(super) inbox: &'a [(Port, M)],
    pub(super) packers: &'a mut Packers,
    pub(super) random: &'a mut SplitMix64,
}

impl<'a, M: Serialize> Round<'a, M> {
    /// The round's number, from 0 in each phase. With no synchronizer, only 0 has a meaning.
    pub fn number(&self) -> u32 {
        self.number
    }

    pub fn phase(&self) -> u32 {
        self.phase
    }

    pub fn id(&self) -> SwitchId {
        self.place.id
    }

    pub fn place(&self) -> &'a Place {
        self.place
    }

    /// What the neighbours sent in the last round, in the order of their ports.
    pub fn inbox(&self) -> &'a [(Port, M)] {
        self.inbox
    }

    /// A uniform random number, which is the same in each simulation with the same seed.
    pub fn random(&mut self) -> u64 {
        self.random.next_u64()
    }

    pub fn send(&mut self, port: Port, message: &M) {
        self.multicast([port], message);
    }

    /// Sends `message` on each of `ports` that has a neighbour.
    #[inline]
    pub fn multicast(&mut self, ports: impl IntoIterator<Item = Port>, message: &M) {
        self.packers.add(self.instance, ports, message);
    }

    pub fn broadcast(&mut self, message: &M) {
        self.multicast(self.place.ports.iter(), message);
    }
}
