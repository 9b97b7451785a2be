//! Luby's maximal independent set (FRANCIS, Table 7).
//!
//! In an even round each undecided switch draws a number. In an odd one, those that drew less than
//! all their neighbours join the set, which puts those neighbours out.

use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Ports, Round, Status};

#[derive(Debug, Default)]
pub struct IndependentSet {
    draw: u32,
    /// The neighbours that drew a number last time. A neighbour that is out stops sending.
    rivals: Ports,
    is_member: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    Draw(u32),
    Joined,
}

impl Algorithm for IndependentSet {
    type Message = Message;
    /// Whether this switch is in the set.
    type Output = bool;

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        let (place, inbox) = (round.place(), round.inbox());
        if round.number() == 0 {
            self.rivals = place.ports.clone();
        }
        if inbox.iter().any(|&(_, message)| message == Message::Joined) {
            return Status::Done;
        }
        if round.number().is_multiple_of(2) {
            self.draw = round.random() as u32;
            round.multicast(self.rivals.iter(), &Message::Draw(self.draw));
            return Status::Active;
        }
        self.rivals = inbox.iter().map(|&(port, _)| port).collect();
        self.is_member =
            inbox.iter().all(|&(port, message)| match (message, place.neighbour(port)) {
                (Message::Draw(draw), Some(link)) => (self.draw, place.id) < (draw, link.id),
                _ => true,
            });
        if !self.is_member {
            return Status::Active;
        }
        round.multicast(self.rivals.iter(), &Message::Joined);
        Status::Done
    }

    fn output(self) -> bool {
        self.is_member
    }
}

#[cfg(test)]
mod tests {
    use francis_common::SwitchId;

    use super::super::trial::{self, Played, result};
    use super::*;
    use crate::sim::cases;

    fn assert_independent_and_maximal(network: &Played<(bool, u32)>) {
        for (id, _) in network.reactors() {
            let is_next_to_member =
                network.working_links(id).any(|link| result(network, link.id).0);
            assert_ne!(result(network, id).0, is_next_to_member, "{id}");
        }
    }

    #[test]
    fn a_switch_is_in_the_set_just_if_no_neighbour_is() {
        cases::for_each(300, |mut case| {
            let network = trial::play_one(&mut case, |_, _| IndependentSet::default());
            assert_independent_and_maximal(&network);
        });
    }

    #[test]
    fn larger_graphs_take_logarithmic_rounds() {
        for name in ["path", "fattree8", "jellyfish:200x12x1"] {
            let topology = trial::topology(name);
            let network = trial::settle_one(&topology, |_, _| IndependentSet::default());
            assert_independent_and_maximal(&network);
            assert!(result(&network, SwitchId(0)).1 <= 2 * topology.switches.len().ilog2());
        }
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|_| IndependentSet::default());
    }
}
