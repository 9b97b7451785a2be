//! Builds echo replies and ICMP errors of both families, and limits the rate of the errors
//! (RFC 1812 section 4.3, RFC 4443).

use std::net::IpAddr;
use std::time::Duration;

use etherparse::icmpv4::{self, DestUnreachableHeader};
use etherparse::icmpv6::{self, DestUnreachableCode};
use etherparse::{
    Icmpv4Slice, Icmpv4Type, Icmpv6Slice, Icmpv6Type, IpHeaders, IpNumber, Ipv4Header,
    PacketBuilder,
};

use super::Malformed;
use super::packet::{Packet, checksum_holds};

const TTL: u8 = 255;
/// What is left of 576 and 1280 bytes after the IP and ICMP headers.
const QUOTE_V4: usize = 576 - 20 - 8;
const QUOTE_V6: usize = 1280 - 40 - 8;
const ERROR_INTERVAL: Duration = Duration::from_millis(1);
const ERROR_BURST: u32 = 200;

#[derive(Clone, Copy, Debug)]
pub(super) enum Problem {
    NoRoute,
    HostUnreachable,
    PortUnreachable,
    TtlExpired,
    TooBig { mtu: u16 },
}

impl Problem {
    fn types(self) -> (Icmpv4Type, Icmpv6Type) {
        let unreachable = |v4, v6| {
            (Icmpv4Type::DestinationUnreachable(v4), Icmpv6Type::DestinationUnreachable(v6))
        };
        match self {
            Self::NoRoute => {
                unreachable(DestUnreachableHeader::Network, DestUnreachableCode::NoRoute)
            }
            Self::HostUnreachable => {
                unreachable(DestUnreachableHeader::Host, DestUnreachableCode::Address)
            }
            Self::PortUnreachable => {
                unreachable(DestUnreachableHeader::Port, DestUnreachableCode::Port)
            }
            Self::TtlExpired => (
                Icmpv4Type::TimeExceeded(icmpv4::TimeExceededCode::TtlExceededInTransit),
                Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded),
            ),
            Self::TooBig { mtu } => (
                Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FragmentationNeeded {
                    next_hop_mtu: mtu,
                }),
                Icmpv6Type::PacketTooBig { mtu: mtu.into() },
            ),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Icmp {
    /// When the token bucket will be full again.
    refilled: Duration,
    /// The next IPv4 identification. Our packets may be fragmented, so each needs its own.
    identification: u16,
}

impl Icmp {
    /// The reply to `packet`, if it is an echo request.
    pub fn echo_reply(&mut self, packet: &Packet) -> Result<Option<Vec<u8>>, Malformed> {
        let (echo, data) = match (packet.source, packet.destination, packet.transport) {
            (IpAddr::V4(_), _, Some((IpNumber::ICMP, bytes))) if !checksum_holds(bytes) => {
                return Err(Malformed);
            }
            (IpAddr::V4(_), _, Some((IpNumber::ICMP, bytes))) => {
                let icmp = Icmpv4Slice::from_slice(bytes).map_err(|_| Malformed)?;
                let Icmpv4Type::EchoRequest(echo) = icmp.icmp_type() else { return Ok(None) };
                (echo, icmp.payload())
            }
            (IpAddr::V6(source), IpAddr::V6(destination), Some((IpNumber::IPV6_ICMP, bytes))) => {
                let icmp = Icmpv6Slice::from_slice(bytes).map_err(|_| Malformed)?;
                if !icmp.is_checksum_valid(source.octets(), destination.octets()) {
                    return Err(Malformed);
                }
                let Icmpv6Type::EchoRequest(echo) = icmp.icmp_type() else { return Ok(None) };
                (echo, icmp.payload())
            }
            _ => return Ok(None),
        };
        let types = (Icmpv4Type::EchoReply(echo), Icmpv6Type::EchoReply(echo));
        Ok(self.build(packet.destination, packet.source, types, data))
    }

    /// The error from `source` about `packet`, unless its contents or the rate limit forbid one.
    pub fn error(
        &mut self,
        now: Duration,
        source: IpAddr,
        problem: Problem,
        packet: &Packet,
    ) -> Option<Vec<u8>> {
        if may_be_error(packet) || !self.take_token(now) {
            return None;
        }
        let limit = if source.is_ipv4() { QUOTE_V4 } else { QUOTE_V6 };
        let quote = &packet.bytes[..packet.bytes.len().min(limit)];
        self.build(source, packet.source, problem.types(), quote)
    }

    fn take_token(&mut self, now: Duration) -> bool {
        let refilled = self.refilled.max(now) + ERROR_INTERVAL;
        let available = refilled - now <= ERROR_INTERVAL * ERROR_BURST;
        if available {
            self.refilled = refilled;
        }
        available
    }

    fn build(
        &mut self,
        source: IpAddr,
        destination: IpAddr,
        (v4, v6): (Icmpv4Type, Icmpv6Type),
        data: &[u8],
    ) -> Option<Vec<u8>> {
        let mut packet = Vec::new();
        match (source, destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                self.identification = self.identification.wrapping_add(1);
                let header = Ipv4Header {
                    identification: self.identification,
                    dont_fragment: false,
                    time_to_live: TTL,
                    source: source.octets(),
                    destination: destination.octets(),
                    ..Default::default()
                };
                let ip = PacketBuilder::ip(IpHeaders::Ipv4(header, Default::default()));
                ip.icmpv4(v4).write(&mut packet, data).ok()?;
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let ip = PacketBuilder::ipv6(source.octets(), destination.octets(), TTL);
                ip.icmpv6(v6).write(&mut packet, data).ok()?;
            }
            _ => return None,
        }
        Some(packet)
    }
}

/// Errors about errors could go back and forth for ever. A later fragment may be part of one.
fn may_be_error(packet: &Packet) -> bool {
    match packet.transport {
        // All but the queries: echo, router discovery, timestamp, information, mask, extended echo.
        Some((IpNumber::ICMP, icmp)) => {
            !matches!(icmp.first(), Some(0 | 8..=10 | 13..=18 | 42 | 43))
        }
        Some((IpNumber::IPV6_ICMP, icmp)) => {
            matches!(icmp.first(), None | Some(0..=127 | &icmpv6::TYPE_REDIRECT_MESSAGE))
        }
        Some(_) => false,
        None => true,
    }
}
