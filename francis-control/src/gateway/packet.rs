//! A checked view of an IP packet of either family.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header};

use super::Malformed;

#[derive(Debug)]
pub(super) struct Packet<'a> {
    /// The packet, without padding.
    pub bytes: &'a [u8],
    /// Whether `bytes` is as long as the header says.
    pub is_whole: bool,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    /// Whether it is a piece of a larger packet.
    pub fragmented: bool,
    /// Whether a router may split it.
    pub may_fragment: bool,
    /// The upper-layer protocol and its bytes. Only a first fragment shows them.
    pub transport: Option<(IpNumber, &'a [u8])>,
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Self::parse_start(bytes)
            .and_then(|packet| packet.is_whole.then_some(packet).ok_or(Malformed))
    }

    /// Also takes a packet whose end was cut off after its headers.
    pub fn parse_start(bytes: &'a [u8]) -> Result<Self, Malformed> {
        match bytes.first().map(|byte| byte >> 4) {
            Some(4) => Self::parse_v4(bytes),
            Some(6) => Self::parse_v6(bytes),
            _ => Err(Malformed),
        }
    }

    fn parse_v4(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (header, _) = Ipv4Header::from_slice(bytes).map_err(|_| Malformed)?;
        let bytes = bytes.get(..usize::from(header.total_len)).unwrap_or(bytes);
        let (raw_header, payload) = bytes.split_at_checked(header.header_len()).ok_or(Malformed)?;
        if !checksum_holds(raw_header) {
            return Err(Malformed);
        }
        Ok(Self {
            bytes,
            is_whole: bytes.len() == usize::from(header.total_len),
            source: header.source.into(),
            destination: header.destination.into(),
            ttl: header.time_to_live,
            fragmented: header.is_fragmenting_payload(),
            may_fragment: !header.dont_fragment,
            transport: (header.fragment_offset.value() == 0).then_some((header.protocol, payload)),
        })
    }

    fn parse_v6(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (header, rest) = Ipv6Header::from_slice(bytes).map_err(|_| Malformed)?;
        let mut rest = rest.get(..header.payload_length.into()).unwrap_or(rest);
        let bytes = &bytes[..Ipv6Header::LEN + rest.len()];
        let mut protocol = header.next_header;
        let (mut fragmented, mut first) = (false, true);
        // A later fragment has data after its fragment header, whatever its next header says.
        while first && Ipv6Header::is_skippable_header_extension(protocol) {
            if protocol == IpNumber::IPV6_FRAGMENTATION_HEADER {
                let (fragment, _) = Ipv6FragmentHeader::from_slice(rest).map_err(|_| Malformed)?;
                fragmented |= fragment.is_fragmenting_payload();
                first = fragment.fragment_offset.value() == 0;
            }
            (protocol, rest) = Ipv6Header::skip_header_extension_in_slice(rest, protocol)
                .map_err(|_| Malformed)?;
        }
        Ok(Self {
            bytes,
            is_whole: bytes.len() == Ipv6Header::LEN + usize::from(header.payload_length),
            source: header.source.into(),
            destination: header.destination.into(),
            ttl: header.hop_limit,
            fragmented,
            may_fragment: false,
            transport: first.then_some((protocol, rest)),
        })
    }
}

/// Whether `bytes`, which include their Internet checksum, are intact.
pub(super) fn checksum_holds(bytes: &[u8]) -> bool {
    etherparse::checksum::Sum16BitWords::new().add_slice(bytes).ones_complement() == 0
}
