//! The Ethernet header, and the EtherTypes that the switch tells apart.

use crate::Mac;

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const IPV6: u16 = 0x86dd;
/// A host's packet behind a fabric header. IEEE 802 keeps this value and the next for experiments.
pub const FABRIC: u16 = 0x88b5;
/// A message from one daemon to its neighbour.
pub const CONTROL: u16 = 0x88b6;

/// An Ethernet address in the low 48 bits of a word: one load to read, and one store to replace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PackedMac(pub u64);

impl PackedMac {
    const BITS: u64 = (1 << 48) - 1;

    #[inline(always)]
    pub const fn low_bits_of(word: u64) -> Self {
        Self(word & Self::BITS)
    }

    #[inline(always)]
    pub const fn is_group(self) -> bool {
        self.0 & 1 == 1
    }
}

impl From<Mac> for PackedMac {
    fn from(Mac([a, b, c, d, e, f]): Mac) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }
}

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

    #[inline(always)]
    pub fn packed_destination(&self) -> PackedMac {
        // SAFETY: the header is longer than the word.
        PackedMac::low_bits_of(u64::from_le(unsafe {
            (&raw const *self).cast::<u64>().read_unaligned()
        }))
    }

    /// Replaces the header in three stores.
    #[inline(always)]
    pub fn overwrite(&mut self, destination: PackedMac, source: PackedMac, ether_type: u16) {
        let start = (&raw mut *self).cast::<u8>();
        // SAFETY: the 12 bytes are the two addresses.
        unsafe {
            start.cast::<u64>().write_unaligned((destination.0 | source.0 << 48).to_le());
            start.add(8).cast::<u32>().write_unaligned(((source.0 >> 16) as u32).to_le());
        }
        self.ether_type = ether_type.to_be_bytes();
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
        fn packed_addresses_land_in_their_fields(to: [u8; 6], from: [u8; 6], ether_type: u16) {
            let mut header = EthernetHeader::new(Mac::BROADCAST, Mac::BROADCAST, 0);
            header.overwrite(Mac(to).into(), Mac(from).into(), ether_type);
            prop_assert_eq!(header, EthernetHeader::new(Mac(to), Mac(from), ether_type));
            prop_assert_eq!(header.packed_destination(), Mac(to).into());
        }

        #[test]
        fn splitting_agrees_with_etherparse(frame in prop::collection::vec(any::<u8>(), 0..40)) {
            let ours = EthernetHeader::split(&frame).map(|(header, rest)| (header.to_bytes(), rest));
            let theirs = etherparse::Ethernet2Header::from_slice(&frame).ok();
            prop_assert_eq!(ours, theirs.map(|(header, rest)| (header.to_bytes(), rest)));
        }
    }
}
