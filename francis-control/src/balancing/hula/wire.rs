//! A probe: a count, then for each destination its id and its path's utilisation, all big-endian
//! 16-bit numbers. One frame carries the probes of many destinations.

use francis_common::SwitchId;

/// The most entries in a probe, which keeps its frame within the smallest MTU.
pub const MAX_ENTRIES: usize = 300;

/// A link's load, in ten-thousandths of its rate.
pub type Utilisation = u16;

pub fn encode(entries: &[(SwitchId, Utilisation)]) -> Vec<u8> {
    let numbers = entries.iter().flat_map(|&(id, utilisation)| [id.0, utilisation]);
    std::iter::once(entries.len() as u16).chain(numbers).flat_map(u16::to_be_bytes).collect()
}

/// Padding after the entries is ignored.
pub fn decode(payload: &[u8]) -> Option<Vec<(SwitchId, Utilisation)>> {
    let (&count, rest) = payload.split_first_chunk()?;
    let entries = rest.as_chunks().0.get(..usize::from(u16::from_be_bytes(count)))?;
    Some(
        entries
            .iter()
            .map(|&[a, b, c, d]| (SwitchId(u16::from_be_bytes([a, b])), u16::from_be_bytes([c, d])))
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn whatever_decodes_encodes_to_the_same_bytes(count in 0u8..8, rest in prop::collection::vec(any::<u8>(), 0..30)) {
            let payload = [&[0, count], &rest[..]].concat();
            match decode(&payload) {
                Some(entries) => prop_assert_eq!(encode(&entries), &payload[..2 + 4 * usize::from(count)]),
                None => prop_assert!(rest.len() < 4 * usize::from(count)),
            }
        }
    }
}
