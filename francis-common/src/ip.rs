//! Views of the IPv4 and IPv6 headers, with the edits that a router makes.

use core::net::IpAddr;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const ICMPV6: u8 = 58;

/// An IPv6 address, or an IPv4 address mapped into `::ffff:0:0/96`: one key type for both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Address(pub [u32; 4]);

const MAPPED: u32 = u32::from_ne_bytes([0, 0, 0xff, 0xff]);

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        let octets = match address {
            IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
            IpAddr::V6(v6) => v6.octets(),
        };
        let (words, _) = octets.as_chunks();
        Self(core::array::from_fn(|i| u32::from_ne_bytes(words[i])))
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        let octets = address.0.map(u32::to_ne_bytes);
        IpAddr::from(core::array::from_fn::<u8, 16, _>(|i| octets[i / 4][i % 4])).to_canonical()
    }
}

/// How far a destination address reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Routable,
    /// Multicast or broadcast.
    Group,
    /// Loopback, link-local, unspecified or reserved: a router must not forward it.
    Martian,
}

/// The first 20 bytes of an IPv4 header.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Ipv4Header {
    version_length: u8,
    tos: u8,
    total_length: [u8; 2],
    identification: [u8; 2],
    fragment: [u8; 2],
    pub ttl: u8,
    pub protocol: u8,
    checksum: [u8; 2],
    source: [u8; 4],
    destination: [u8; 4],
}

impl Ipv4Header {
    pub const LEN: usize = 20;

    /// The header's length with its options.
    #[inline(always)]
    pub const fn header_len(&self) -> usize {
        (self.version_length & 0x0f) as usize * 4
    }

    #[inline(always)]
    pub const fn packet_len(&self) -> usize {
        u16::from_be_bytes(self.total_length) as usize
    }

    /// Checks version, lengths and checksum. `options` is the sum of the option words, each read
    /// in native byte order.
    #[inline(always)]
    pub fn is_valid(&self, options: u64) -> bool {
        self.version_length >> 4 == 4
            && self.header_len() >= Self::LEN
            && self.packet_len() >= self.header_len()
            && fold(options + self.sum()) == 0xffff
    }

    #[inline(always)]
    pub const fn is_fragment(&self) -> bool {
        u16::from_be_bytes(self.fragment) & 0x3fff != 0
    }

    #[inline(always)]
    pub const fn source(&self) -> Address {
        Address([0, 0, MAPPED, u32::from_ne_bytes(self.source)])
    }

    #[inline(always)]
    pub const fn destination(&self) -> Address {
        Address([0, 0, MAPPED, u32::from_ne_bytes(self.destination)])
    }

    #[inline(always)]
    pub const fn scope(&self) -> Scope {
        match self.destination {
            [224..=239, ..] | [255, 255, 255, 255] => Scope::Group,
            [0 | 127 | 240.., ..] | [169, 254, ..] => Scope::Martian,
            _ => Scope::Routable,
        }
    }

    #[inline(always)]
    pub fn decrement_ttl(&mut self) {
        self.ttl = self.ttl.wrapping_sub(1);
        self.checksum = updated_checksum(self.checksum, 0x0100, 0);
    }

    /// Sets congestion-experienced if the packet is ECN-capable, and says whether it is.
    #[inline(always)]
    pub fn mark_congestion(&mut self) -> bool {
        let ecn = self.tos & 3;
        if ecn != 0 {
            self.tos |= 3;
            self.checksum = updated_checksum(self.checksum, ecn as u16, 3);
        }
        ecn != 0
    }

    /// Makes this the header of an answer with `payload` bytes. It must have no options.
    #[inline(always)]
    pub fn make_reply(&mut self, payload: u16) {
        (self.source, self.destination) = (self.destination, self.source);
        (self.tos, self.ttl, self.checksum) = (0, u8::MAX, [0; 2]);
        self.total_length = (Self::LEN as u16 + payload).to_be_bytes();
        self.checksum = (!fold(self.sum())).to_ne_bytes();
    }

    #[inline(always)]
    fn sum(&self) -> u64 {
        // SAFETY: the struct is 20 bytes with no padding.
        let [a, b, c, d, e] = unsafe { (&raw const *self).cast::<[u32; 5]>().read_unaligned() };
        a as u64 + b as u64 + c as u64 + d as u64 + e as u64
    }
}

/// A checksum after one of its words has changed: RFC 1624, equation 3.
#[inline(always)]
pub const fn updated_checksum(checksum: [u8; 2], old: u16, new: u16) -> [u8; 2] {
    (!fold(!u16::from_be_bytes(checksum) as u64 + !old as u64 + new as u64)).to_be_bytes()
}

/// Reduces a sum of at most 65,536 32-bit words to a ones' complement sum of 16 bits.
#[inline(always)]
pub const fn fold(sum: u64) -> u16 {
    let sum = (sum & 0xffff) + (sum >> 16 & 0xffff) + (sum >> 32);
    let sum = (sum & 0xffff) + (sum >> 16);
    (sum + (sum >> 16)) as u16
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Ipv6Header {
    version_class_label: [u8; 4],
    payload_length: [u8; 2],
    pub next_header: u8,
    pub hop_limit: u8,
    source: [[u8; 4]; 4],
    destination: [[u8; 4]; 4],
}

impl Ipv6Header {
    pub const LEN: usize = 40;

    #[inline(always)]
    pub const fn is_valid(&self) -> bool {
        self.version_class_label[0] >> 4 == 6
    }

    #[inline(always)]
    pub const fn packet_len(&self) -> usize {
        Self::LEN + u16::from_be_bytes(self.payload_length) as usize
    }

    #[inline(always)]
    pub const fn source(&self) -> Address {
        words(&self.source)
    }

    #[inline(always)]
    pub const fn destination(&self) -> Address {
        words(&self.destination)
    }

    #[inline(always)]
    pub const fn scope(&self) -> Scope {
        match self.destination[0] {
            [0xff, ..] => Scope::Group,
            // `::/16` holds the mapped addresses, which would otherwise match IPv4 routes.
            [0, 0, ..] | [0xfe, 0x80..=0xbf, ..] => Scope::Martian,
            _ => Scope::Routable,
        }
    }

    /// Makes this the header of an answer with `payload` bytes.
    #[inline(always)]
    pub const fn make_reply(&mut self, payload: u16) {
        (self.source, self.destination) = (self.destination, self.source);
        (self.version_class_label, self.hop_limit) = ([0x60, 0, 0, 0], u8::MAX);
        self.payload_length = payload.to_be_bytes();
    }

    /// Sets congestion-experienced if the packet is ECN-capable, and says whether it is.
    #[inline(always)]
    pub const fn mark_congestion(&mut self) -> bool {
        let capable = self.version_class_label[1] & 0x30 != 0;
        if capable {
            self.version_class_label[1] |= 0x30;
        }
        capable
    }
}

#[inline(always)]
const fn words(&[a, b, c, d]: &[[u8; 4]; 4]) -> Address {
    let word = u32::from_ne_bytes;
    Address([word(a), word(b), word(c), word(d)])
}

#[cfg(test)]
mod tests {
    use etherparse::{IpEcn, IpNumber};
    use proptest::prelude::*;

    use super::*;

    fn view(bytes: &[u8]) -> Ipv4Header {
        // SAFETY: any 20 bytes are an `Ipv4Header`.
        unsafe { core::mem::transmute(*bytes.first_chunk::<20>().unwrap()) }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn edits_give_the_checksum_of_a_full_recomputation(
            source: [u8; 4], destination: [u8; 4], id: u16, ttl in 1u8.., ecn in 0u8..4,
        ) {
            let mut theirs =
                etherparse::Ipv4Header::new(100, ttl, IpNumber::UDP, source, destination).unwrap();
            theirs.identification = id;
            theirs.ecn = IpEcn::try_new(ecn).unwrap();
            theirs.header_checksum = theirs.calc_header_checksum();
            let mut ours = view(&theirs.to_bytes());
            prop_assert!(ours.is_valid(0));
            prop_assert_eq!(ours.destination(), IpAddr::from(destination).into());

            ours.decrement_ttl();
            prop_assert_eq!(ours.mark_congestion(), ecn != 0);
            theirs.time_to_live -= 1;
            theirs.ecn = IpEcn::try_new(if ecn == 0 { 0 } else { 3 }).unwrap();
            prop_assert_eq!(u16::from_be_bytes(ours.checksum), theirs.calc_header_checksum());
        }

        #[test]
        fn one_flipped_bit_makes_a_header_invalid(source: [u8; 4], bit in 0usize..160) {
            let mut header = etherparse::Ipv4Header::new(8, 9, IpNumber::TCP, source, [1; 4]).unwrap();
            header.header_checksum = header.calc_header_checksum();
            let mut bytes = header.to_bytes();
            bytes[bit / 8] ^= 1 << (bit % 8);
            prop_assert!(!view(&bytes).is_valid(0));
        }
    }
}
