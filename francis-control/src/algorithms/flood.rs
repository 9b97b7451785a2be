//! Asynchronous global flooding (FRANCIS, Table 8): takes a short message from its origin to every
//! switch, and makes a tree of the links by which it came first. It needs no synchronizer.

use francis_common::Port;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::{Algorithm, Ports, Round, Status, Tree};

/// Each link carries one message each way, so a switch knows when it has all its children.
#[derive(Debug)]
pub struct Flood<T> {
    /// The ports that the message must still be sent on.
    untold: Ports,
    unheard: Ports,
    flooded: Option<Flooded<T>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flooded<T> {
    pub message: T,
    /// The hops from the origin in the tree. With a synchronizer, that is the shortest distance.
    pub depth: u32,
    pub tree: Tree,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message<T> {
    Copy { message: T, depth: u32 },
    Child,
}

impl<T> Flood<T> {
    /// Only the origin has a `message`. Both ends of a link must agree on whether it is in `ports`.
    pub fn new(message: Option<T>, ports: Ports) -> Self {
        let flooded = message.map(|message| Flooded { message, depth: 0, tree: Tree::default() });
        Self { untold: ports.clone(), unheard: ports, flooded }
    }

    fn hear(&mut self, from: Port, message: Message<T>) {
        match (message, &mut self.flooded) {
            (Message::Copy { message, depth }, None) => {
                let tree = Tree { parent: Some(from), ..Tree::default() };
                self.flooded = Some(Flooded { message, depth: depth.saturating_add(1), tree });
            }
            (Message::Child, Some(flooded)) => flooded.tree.children.insert(from),
            _ => {}
        }
    }
}

impl<T: Serialize + DeserializeOwned + Clone> Algorithm for Flood<T> {
    type Message = Message<T>;
    /// `None` if the message did not come.
    type Output = Option<Flooded<T>>;

    fn round(&mut self, round: &mut Round<'_, Message<T>>) -> Status {
        for (from, message) in round.inbox() {
            if self.unheard.remove(*from) {
                self.hear(*from, message.clone());
            }
        }
        if let Some(Flooded { message, depth, tree }) = &self.flooded
            && !self.untold.is_empty()
        {
            let others = self.untold.iter().filter(|&port| tree.parent != Some(port));
            round.multicast(others, &Message::Copy { message: message.clone(), depth: *depth });
            round.multicast(tree.parent, &Message::Child);
            self.untold.clear();
        }
        if self.unheard.is_empty() { Status::Done } else { Status::Idle }
    }

    fn output(self) -> Self::Output {
        self.flooded
    }
}

#[cfg(test)]
mod tests {
    use francis_common::SwitchId;

    use super::super::trial::{self, result};
    use super::*;
    use crate::engine::{Instances, Synchronizer};
    use crate::sim::cases::{self, distances};

    #[test]
    fn each_message_reaches_all_that_its_origin_can_along_a_tree() {
        let mut most_batches = 0;
        cases::for_each(300, |mut case| {
            if case.random.chance(0.5) {
                case.synchronizer = Synchronizer::None;
            }
            let schedule = trial::tight::<Flood<u16>>(&case, 4);
            let network = trial::play(&mut case, move |engine| {
                let place = engine.place().clone();
                let own = u32::from(place.id.0);
                trial::batched(engine, schedule, Instances::Own(vec![own]), move |origin| {
                    Flood::new((origin == own).then_some(place.id.0 + 500), place.ports.clone())
                })
            });
            for (origin, _) in network.reactors() {
                let hops = distances(&network, origin);
                let at = |id| result(&network, id).get(origin.0.into())?.as_ref();
                for (id, _) in network.reactors() {
                    assert_eq!(at(id).is_some(), hops.contains_key(&id));
                    most_batches = most_batches.max(result(&network, id).batches);
                }
                let place = |id: SwitchId| at(id).map(|flooded| (flooded.depth, &flooded.tree));
                trial::assert_tree(&network, origin, place);
                for (&id, &distance) in &hops {
                    let Flooded { message, depth, .. } = *at(id).unwrap();
                    assert_eq!(message, origin.0 + 500);
                    assert!(depth == distance || case.synchronizer == Synchronizer::None);
                }
            }
        });
        assert!(most_batches > 2);
    }

    #[test]
    fn no_message_upsets_it() {
        trial::with_noise(|place| Flood::<u16>::new(None, place.ports.clone()));
    }
}
