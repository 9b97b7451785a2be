//! The Ethernet header, and the EtherTypes that the switch tells apart.

use crate::Mac;

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const IPV6: u16 = 0x86dd;
/// A host's packet behind a fabric header. IEEE 802 keeps this value and the next for experiments.
pub const FABRIC: u16 = 0x88b5;
/// A message from one daemon to its neighbour.
pub const CONTROL: u16 = 0x88b6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct EthernetHeader {
    pub destination: Mac,
    pub source: Mac,
    ether_type: [u8; 2],
}

impl EthernetHeader {
    pub const LEN: usize = 14;

    #[inline(always)]
    pub const fn new(destination: Mac, source: Mac, ether_type: u16) -> Self {
        Self { destination, source, ether_type: ether_type.to_be_bytes() }
    }

    #[inline(always)]
    pub const fn ether_type(&self) -> u16 {
        u16::from_be_bytes(self.ether_type)
    }

    /// Splits a frame into its header and its payload.
    pub fn split(frame: &[u8]) -> Option<(Self, &[u8])> {
        let (destination, rest) = frame.split_first_chunk()?;
        let (source, rest) = rest.split_first_chunk()?;
        let (&ether_type, payload) = rest.split_first_chunk()?;
        Some((Self { destination: Mac(*destination), source: Mac(*source), ether_type }, payload))
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[..6].copy_from_slice(&self.destination.0);
        bytes[6..12].copy_from_slice(&self.source.0);
        bytes[12..].copy_from_slice(&self.ether_type);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn splitting_agrees_with_etherparse(frame in prop::collection::vec(any::<u8>(), 0..40)) {
            let ours = EthernetHeader::split(&frame).map(|(header, rest)| (header.to_bytes(), rest));
            let theirs = etherparse::Ethernet2Header::from_slice(&frame).ok();
            prop_assert_eq!(ours, theirs.map(|(header, rest)| (header.to_bytes(), rest)));
        }
    }
}
