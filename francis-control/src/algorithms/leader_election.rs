//! Leader election (FRANCIS, Algorithm 3): every switch learns the least id that it can reach.

use francis_common::SwitchId;

use super::ConditionalBroadcast;
use crate::engine::Place;

/// The paper always broadcasts. Here only a changed value is sent, so silence marks the end.
pub fn leader_election(place: &Place) -> ConditionalBroadcast<SwitchId> {
    ConditionalBroadcast::new(
        place.id,
        |own, heard| heard.min(*own),
        |sent, least| sent != Some(least),
        place.ports.clone(),
    )
}

#[cfg(test)]
mod tests {
    use super::super::trial::{self, result};
    use super::*;
    use crate::sim::cases::{self, distances};

    #[test]
    fn the_least_id_wins_as_soon_as_it_has_reached_the_farthest_switch() {
        cases::for_each(300, |mut case| {
            let network = trial::play_one(&mut case, |place, _| leader_election(place));
            for (id, _) in network.reactors() {
                let least = *distances(&network, id).keys().next().unwrap();
                let (leader, rounds) = *result(&network, id);
                assert_eq!(leader, least);
                assert!(rounds <= distances(&network, least).values().max().unwrap() + 1);
            }
        });
    }
}
