//! A view of the TCP header, and the options of a SYN that rate control must know.

use crate::ip::{Address, TCP, fold};

const FIN: u8 = 1;
const SYN: u8 = 2;
const RST: u8 = 4;
const ACK: u8 = 16;

/// Whether `a` comes before `b` in sequence space, which wraps.
#[inline(always)]
pub const fn is_before(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

/// The first 20 bytes of a TCP header.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct TcpHeader {
    ports: [u8; 4],
    sequence: [u8; 4],
    ack: [u8; 4],
    length: u8,
    flags: u8,
    window: [u8; 2],
    checksum: [u8; 2],
    urgent: [u8; 2],
}

#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub sequence: u32,
    pub ack: u32,
    pub flags: u8,
    pub window: u16,
    pub payload: u32,
}

impl TcpHeader {
    pub const LEN: usize = 20;

    /// A bare ACK. It has no timestamp, which the sender would take for a round-trip sample.
    #[inline(always)]
    pub fn bare_ack(
        from: &Address,
        to: &Address,
        ports: u32,
        sequence: u32,
        ack: u32,
        window: u16,
    ) -> Self {
        let [w0, w1] = window.to_be_bytes();
        let words =
            [ports, sequence.to_be(), ack.to_be(), u32::from_ne_bytes([5 << 4, ACK, w0, w1])];
        let pseudo = u32::from_ne_bytes([0, TCP, 0, Self::LEN as u8]) as u64;
        // A mapped IPv4 address adds only 0xffff, which is zero in this arithmetic.
        let sum = |[a, b, c, d]: [u32; 4]| a as u64 + b as u64 + c as u64 + d as u64;
        Self {
            ports: ports.to_ne_bytes(),
            sequence: sequence.to_be_bytes(),
            ack: ack.to_be_bytes(),
            length: 5 << 4,
            flags: ACK,
            window: [w0, w1],
            checksum: (!fold(pseudo + sum(words) + sum(from.0) + sum(to.0))).to_ne_bytes(),
            urgent: [0; 2],
        }
    }

    /// Both ports, as they lie in memory. Rotating by 16 bits swaps them.
    #[inline(always)]
    pub const fn ports(&self) -> u32 {
        u32::from_ne_bytes(self.ports)
    }

    #[inline(always)]
    pub const fn header_len(&self) -> usize {
        (self.length >> 4) as usize * 4
    }

    /// `len` is that of the header and the payload together.
    #[inline(always)]
    pub const fn segment(&self, len: usize) -> Option<Segment> {
        if self.header_len() < Self::LEN || len < self.header_len() {
            return None;
        }
        Some(Segment {
            sequence: u32::from_be_bytes(self.sequence),
            ack: u32::from_be_bytes(self.ack),
            flags: self.flags,
            window: u16::from_be_bytes(self.window),
            payload: (len - self.header_len()) as u32,
        })
    }

    #[inline(always)]
    pub const fn set_window(&mut self, window: u16) {
        self.checksum =
            crate::ip::updated_checksum(self.checksum, u16::from_be_bytes(self.window), window);
        self.window = window.to_be_bytes();
    }
}

impl Segment {
    /// The sequence number that follows this segment.
    #[inline(always)]
    pub const fn end(&self) -> u32 {
        self.sequence
            .wrapping_add(self.payload + (self.flags >> 1 & 1) as u32 + (self.flags & FIN) as u32)
    }

    #[inline(always)]
    pub const fn is_syn(&self) -> bool {
        self.flags & SYN != 0
    }

    #[inline(always)]
    pub const fn has_ack(&self) -> bool {
        self.flags & ACK != 0
    }

    #[inline(always)]
    pub const fn is_reset(&self) -> bool {
        self.flags & RST != 0
    }

    #[inline(always)]
    pub const fn is_closing(&self) -> bool {
        self.flags & (FIN | RST) != 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SynOptions {
    pub window_scale: Option<u8>,
    /// The connection is signed, or is a multipath one whose window spans several, or its options
    /// cannot be read.
    pub window_is_protected: bool,
}

/// A reader of a SYN's options. Its whole state is one number, so that the kernel can take each step
/// in a function that the verifier checks only once.
#[derive(Clone, Copy, Default)]
pub struct OptionReader(pub u32);

impl OptionReader {
    /// Linux, Windows and the BSDs send at most ten options.
    pub const STEPS: usize = 13;
    // The low byte is the offset, and the next the window scale.
    const HAS_SCALE: u32 = 1 << 16;
    const AT_END: u32 = 1 << 17;

    #[inline(always)]
    pub const fn offset(self) -> usize {
        self.0 as u8 as usize
    }

    /// Passes one option, given the three bytes at [`Self::offset`] and the length of all options.
    /// It gets no further than one that forbids changing the window, or that makes no sense.
    #[inline(always)]
    pub const fn step(self, len: usize, [kind, size, value]: [u8; 3]) -> Self {
        const END: u8 = 0;
        const NOP: u8 = 1;
        const WINDOW_SCALE: u8 = 3;
        const MD5: u8 = 19;
        const AUTHENTICATION: u8 = 29;
        const MULTIPATH: u8 = 30;

        match kind {
            _ if self.offset() >= len => Self(self.0 | Self::AT_END),
            END => Self(self.0 | Self::AT_END),
            NOP => Self(self.0 + 1),
            MD5 | AUTHENTICATION | MULTIPATH => self,
            _ if size < 2 || self.offset() + size as usize > len => self,
            WINDOW_SCALE if size == 3 => {
                Self((self.offset() as u32 + 3) | (value as u32) << 8 | Self::HAS_SCALE)
            }
            _ => Self(self.0 + size as u32),
        }
    }

    #[inline(always)]
    pub const fn finish(self) -> SynOptions {
        let window_scale =
            if self.0 & Self::HAS_SCALE == 0 { None } else { Some((self.0 >> 8) as u8) };
        SynOptions { window_scale, window_is_protected: self.0 & Self::AT_END == 0 }
    }
}

#[cfg(test)]
mod tests {
    use core::net::IpAddr;

    use etherparse::{TcpOptionElement, TcpOptionsIterator};
    use proptest::prelude::*;

    use super::*;

    fn parse(bytes: &[u8]) -> SynOptions {
        let at = |offset| core::array::from_fn(|i| *bytes.get(offset + i).unwrap_or(&3));
        let step = |reader: OptionReader, _| reader.step(bytes.len(), at(reader.offset()));
        (0..OptionReader::STEPS).fold(OptionReader::default(), step).finish()
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_window_scale_is_the_one_that_etherparse_finds(
            bytes in prop::collection::vec(prop_oneof![0u8..5, 1u8..4, any::<u8>()], 0..16),
        ) {
            let theirs: Result<Vec<_>, _> = TcpOptionsIterator::from_slice(&bytes).collect();
            if let (Ok(theirs), ours @ SynOptions { window_is_protected: false, .. }) = (theirs, parse(&bytes)) {
                let scale = |option| if let TcpOptionElement::WindowScale(scale) = option { Some(scale) } else { None };
                prop_assert_eq!(ours.window_scale, theirs.into_iter().filter_map(scale).next_back());
            }
        }

        #[test]
        fn checksums_are_those_of_etherparse(from: [u8; 4], to: [u8; 4], sequence: u32, ack: u32, windows: [u16; 2]) {
            let addresses = [from, to].map(|address| IpAddr::from(address).into());
            let ports = u32::from_ne_bytes([0, 80, 1, 0]);
            let mut ours = TcpHeader::bare_ack(&addresses[0], &addresses[1], ports, sequence, ack, windows[0]);
            for window in windows {
                let mut theirs = etherparse::TcpHeader::new(80, 256, sequence, window);
                (theirs.ack, theirs.acknowledgment_number) = (true, ack);
                prop_assert_eq!(u16::from_be_bytes(ours.checksum), theirs.calc_checksum_ipv4_raw(from, to, &[]).unwrap());
                ours.set_window(windows[1]);
            }
        }
    }

    #[test]
    fn linuxs_options_give_a_scale_and_a_signature_protects_the_window() {
        let linux = [2, 4, 5, 180, 4, 2, 8, 10, 0, 0, 0, 1, 0, 0, 0, 0, 1, 3, 3, 7];
        assert_eq!(parse(&linux), SynOptions { window_scale: Some(7), window_is_protected: false });
        assert!(parse(&[&[1, 1, 19, 18][..], &[0; 16], &linux].concat()).window_is_protected);
    }
}
