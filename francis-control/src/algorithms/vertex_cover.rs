//! A vertex cover of at most 2 + ε times the least weight (FRANCIS, Table 7), by the deterministic
//! algorithm of Bar-Yehuda, Censor-Hillel and Schwartzman, in O(log Δ / (ε log log Δ)) rounds.
//!
//! Both ends of a link take the same amount off their weights, and any cover must pay that amount
//! at least once. A switch asks for such deals out of its vault, which is ε / (2 + ε) of its weight,
//! and grants them out of the rest. When no more than the vault is left, it joins the cover.

use francis_common::Port;
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Ports, Round, Status};

/// Enough bits that the smallest vault, divided among the most ports, gives each more than 0.
const FRACTION_BITS: u32 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epsilon {
    /// ε in thousandths. 0 counts as 1.
    pub thousandths: u16,
}

#[derive(Debug)]
pub struct VertexCover {
    /// What is left of the weight, in fixed point.
    weight: u64,
    vault: u64,
    /// The amount of weight that this switch last asked of each neighbour.
    request: u64,
    uncovered: Ports,
    is_member: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Message {
    Request(u64),
    Grant(u64),
}

impl VertexCover {
    /// `weight` is this switch's own.
    pub fn new(weight: u32, epsilon: Epsilon) -> Self {
        let weight = u64::from(weight) << FRACTION_BITS;
        let epsilon = u64::from(epsilon.thousandths.max(1));
        // Rounded down, which can only improve the ratio.
        let vault = weight / (2000 + epsilon) * epsilon;
        Self { weight, vault, request: 0, uncovered: Ports::default(), is_member: false }
    }

    fn collect(&mut self, inbox: &[(Port, Message)]) {
        for &(from, message) in inbox {
            let Message::Grant(grant) = message else { continue };
            self.weight = self.weight.saturating_sub(grant.min(self.request));
            // A neighbour that grants less has no weight left, and so has joined the cover.
            if grant < self.request {
                self.uncovered.remove(from);
            }
        }
    }

    /// A neighbour that asks for nothing has joined the cover.
    fn grant(&mut self, round: &mut Round<'_, Message>) {
        self.uncovered.clear();
        for &(from, message) in round.inbox() {
            let Message::Request(request) = message else { continue };
            let grant = request.min(self.weight.saturating_sub(self.vault));
            self.weight -= grant;
            self.uncovered.insert(from);
            round.send(from, &Message::Grant(grant));
        }
    }
}

impl Algorithm for VertexCover {
    type Message = Message;
    /// Whether this switch is in the cover.
    type Output = bool;

    fn round(&mut self, round: &mut Round<'_, Message>) -> Status {
        let is_asking = round.number().is_multiple_of(2);
        match round.number() {
            0 => self.uncovered = round.place().ports.clone(),
            _ if is_asking => self.collect(round.inbox()),
            _ => self.grant(round),
        }
        if self.uncovered.is_empty() || self.weight <= self.vault {
            self.is_member = !self.uncovered.is_empty();
            return Status::Done;
        }
        if is_asking {
            self.request = self.vault / self.uncovered.len() as u64;
            round.multicast(self.uncovered.iter(), &Message::Request(self.request));
        }
        Status::Active
    }

    fn output(self) -> bool {
        self.is_member
    }
}

#[cfg(test)]
mod tests {
    use francis_common::SwitchId;

    use super::super::trial::{self, result};
    use super::*;
    use crate::sim::cases;

    #[test]
    fn it_covers_every_link_within_the_ratio_to_the_optimum() {
        cases::for_each(400, |mut case| {
            let heaviest = [1, 10, 1000, u32::MAX.into()][case.random.below(4)];
            let weights: [u64; 12] = std::array::from_fn(|_| case.random.within(&(0..=heaviest)));
            let thousandths = [30, 100, 1000, u16::MAX][case.random.below(4)];
            let network = trial::play_one(&mut case, move |place, _| {
                VertexCover::new(weights[usize::from(place.id.0)] as u32, Epsilon { thousandths })
            });
            let links = network.surviving().links;
            let covers = |set: &u16| links.iter().all(|at| set & (1 << at.a.0 | 1 << at.b.0) != 0);
            let weigh =
                |set: u16| (0..12).map(|i| weights[i] * u64::from(set >> i & 1)).sum::<u64>();
            let members = network.reactors().filter(|&(id, _)| result(&network, id).0);
            let cover = members.map(|(id, _)| 1 << id.0).sum();
            let optimum = (0..1 << network.ids().count()).filter(covers).map(weigh).min().unwrap();
            assert!(covers(&cover));
            assert!(1000 * weigh(cover) <= (2000 + u64::from(thousandths)) * optimum);
        });
    }

    #[test]
    fn on_larger_graphs_the_rounds_depend_only_on_degree_and_epsilon() {
        for name in ["path", "fattree8", "jellyfish:200x12x1"] {
            let topology = trial::topology(name);
            let network = trial::settle_one(&topology, |place, _| {
                VertexCover::new(1 + u32::from(place.id.0) % 7, Epsilon { thousandths: 100 })
            });
            let is_member = |id| result(&network, id).0;
            assert!(topology.links.iter().all(|link| is_member(link.a) || is_member(link.b)));
            // Two rounds either halve a switch's uncovered links, or cost it half a vault of 1/21.
            assert!(result(&network, SwitchId(0)).1 <= 2 * (4 + 2 * 21));
        }
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|_| VertexCover::new(u32::MAX, Epsilon { thousandths: 100 }));
    }
}
