//! What a reaction to failures implements, and all that it can see. `docs/plugins.md` explains it.
//!
//! `francis new` copies this file for the user, so it imports nothing but the identifiers.

pub use crate::{Port, SwitchId};

/// Small numbers take less room on the wire.
pub type Message = [u32; 4];

/// One switch's part of a way to find and repair routes. It lives until the switch restarts.
pub trait Reaction {
    /// Optimisation. After any link goes down or comes up, every switch runs round 0. A message
    /// that is sent in one round is in the neighbour's inbox in the next, whatever the link loses.
    /// When all switches are idle, the routes that were not installed since round 0 are removed.
    fn round(&mut self, switch: &mut dyn Switch, number: u32, inbox: &[(Port, Message)]) -> Status;

    /// Fast recovery: this switch has just lost the link on `port`. Round 0 follows soon.
    fn link_down(&mut self, _switch: &mut dyn Switch, _port: Port) {}

    /// Fast recovery: a neighbour sent `message` outside a round. Such a message can be lost.
    fn notice(&mut self, _switch: &mut dyn Switch, _from: Port, _message: Message) {}
}

/// When a switch runs its next round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// At once, even if no message arrives.
    Active,
    /// Only when a message arrives.
    Idle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbour {
    pub port: Port,
    pub id: SwitchId,
    /// The link's one-way latency, in nanoseconds.
    pub latency: u64,
}

impl Neighbour {
    pub const fn new(port: Port, id: SwitchId, latency: u64) -> Self {
        Self { port, id, latency }
    }
}

/// The switch on which a reaction runs. A unit test can implement this itself.
pub trait Switch {
    fn id(&self) -> SwitchId;

    /// Each switch needs a route to every other switch that has hosts.
    fn has_hosts(&self) -> bool;

    /// One entry for each live link to another switch.
    fn neighbours(&self) -> &[Neighbour];

    fn send(&mut self, port: Port, message: Message);

    /// Replaces the next hops toward `destination`. A port with no live neighbour is left out.
    fn install(&mut self, destination: SwitchId, ports: &[Port]);

    /// Sends `message` to every neighbour.
    fn broadcast(&mut self, message: Message) {
        for index in 0..self.neighbours().len() {
            self.send(self.neighbours()[index].port, message);
        }
    }
}

/// Names the type that implements [`Reaction`] and `Default`.
#[doc(hidden)]
#[macro_export]
macro_rules! __reaction {
    ($name:ty) => {
        #[doc(hidden)]
        pub type Exported = $name;
    };
}
pub use __reaction as reaction;
