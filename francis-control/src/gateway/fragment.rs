//! Splits an IPv4 packet to fit an MTU (RFC 791 section 3.2).

use etherparse::{IpFragOffset, Ipv4Header, Ipv4Options};

use super::Malformed;

/// Every IPv4 link carries this much: the longest header and one block.
const MIN_MTU: u16 = 68;
/// Offsets count blocks of this many bytes.
const BLOCK: usize = 8;

const END_OF_OPTIONS: u8 = 0;
const NO_OPERATION: u8 = 1;
const COPIED: u8 = 0x80;

/// The fragments of `packet`, which has no padding and may itself be a fragment.
pub(super) fn split(packet: &[u8], mtu: u16) -> Result<Vec<Vec<u8>>, Malformed> {
    let (mut header, mut rest) = Ipv4Header::from_slice(packet).map_err(|_| Malformed)?;
    let later_options = copied_options(&header.options)?;
    let more_follow = header.more_fragments;
    let mut offset = usize::from(header.fragment_offset.value()) * BLOCK;
    if offset + packet.len() > usize::from(u16::MAX) {
        return Err(Malformed);
    }
    let mut fragments = Vec::new();
    loop {
        let room = usize::from(mtu.max(MIN_MTU)) - header.header_len();
        let length = if rest.len() <= room { rest.len() } else { room / BLOCK * BLOCK };
        let (data, later) = rest.split_at(length);
        header.more_fragments = more_follow || !later.is_empty();
        header.fragment_offset =
            IpFragOffset::try_new((offset / BLOCK) as u16).map_err(|_| Malformed)?;
        header.set_payload_len(length).map_err(|_| Malformed)?;
        header.header_checksum = header.calc_header_checksum();
        fragments.push([&header.to_bytes(), data].concat());
        if later.is_empty() {
            return Ok(fragments);
        }
        header.options = later_options.clone();
        offset += length;
        rest = later;
    }
}

/// The options that belong in every fragment, and not only the first.
fn copied_options(mut options: &[u8]) -> Result<Ipv4Options, Malformed> {
    let mut copied = Vec::new();
    loop {
        let length = match *options {
            [] | [END_OF_OPTIONS, ..] => break,
            [NO_OPERATION, ..] => 1,
            [_, length @ 2..=u8::MAX, ..] => length.into(),
            _ => return Err(Malformed),
        };
        let (option, rest) = options.split_at_checked(length).ok_or(Malformed)?;
        if option[0] & COPIED != 0 {
            copied.extend_from_slice(option);
        }
        options = rest;
    }
    copied.resize(copied.len().next_multiple_of(4), END_OF_OPTIONS);
    copied.as_slice().try_into().map_err(|_| Malformed)
}
