//! The engine's frames, in [postcard](https://postcard.jamesmunns.com/wire-format). Padding may follow.

use francis_common::SwitchId;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// Most PDUs are a few bytes, and allocating for each would double a simulation's time.
pub type Bytes = SmallVec<[u8; 24]>;

/// The most bytes of fragments in a frame. With its headers, it then fits the smallest MTU.
pub const MAX_PAYLOAD: usize = 1200;
/// The most bytes that a fragment's header takes.
pub const FRAGMENT_OVERHEAD: usize = 6;
/// Ethernet's header and check sequence, and the byte that names the protocol.
const FRAMING: usize = 19;
pub const SHORTEST_FRAME: usize = 64;
pub const MAX_FRAME: usize = 1280;

/// Names a reaction. The greater one replaces the lesser wherever they meet.
///
/// `number` is a Lamport clock, so the order needs no shared time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reaction {
    pub number: u64,
    /// The switch that began it, which is the root of its flooding tree.
    pub origin: SwitchId,
    /// The origin's incarnation, since a restarted switch counts from zero again.
    pub(super) incarnation: u32,
}

/// The frame does not follow the wire format, and was discarded whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed control frame")]
pub struct Malformed;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame<'a> {
    /// The sender's incarnation.
    pub incarnation: u32,
    pub reaction: Reaction,
    /// Whether the receiver is the sender's parent in the flooding tree.
    pub to_parent: bool,
    /// The sequence number that the sender expects next.
    pub expected: u32,
    /// Selective acknowledgement: bit `i` says that the sender already has `expected + i`.
    pub ahead: u32,
    #[serde(borrow)]
    pub body: Body<'a>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Body<'a> {
    Ack,
    Data {
        sequence: u32,
        /// Whether the sender is waiting, so that the frame must be acknowledged at once.
        is_prompt: bool,
        /// [`Fragment`]s, end to end.
        #[serde(serialize_with = "as_bytes")]
        fragments: &'a [u8],
    },
    /// A job's notice. It is sent once, and accepted in any reaction.
    Notice(u16, #[serde(serialize_with = "as_bytes")] &'a [u8]),
}

/// A PDU of one job, or a part of one that is too long for a frame.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Fragment<'a> {
    pub job: u16,
    pub is_last: bool,
    #[serde(serialize_with = "as_bytes")]
    pub bytes: &'a [u8],
}

fn as_bytes<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> Frame<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let frame: Self = postcard::from_bytes(bytes).map_err(|_| Malformed)?;
        if let Body::Data { mut fragments, .. } = frame.body {
            while !fragments.is_empty() {
                take::<Fragment>(&mut fragments).ok_or(Malformed)?;
            }
        }
        // No real reaction number comes near this, and the greatest could never be replaced.
        if frame.reaction.number >> 62 == 0 { Ok(frame) } else { Err(Malformed) }
    }
}

pub fn fragments(mut bytes: &[u8]) -> impl Iterator<Item = Fragment<'_>> {
    std::iter::from_fn(move || take(&mut bytes))
}

/// Decodes a value from the front of `bytes`, and advances past it.
#[inline]
pub fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

/// Appends a value. Only a type that postcard cannot write, such as a flattened one, adds nothing.
#[inline]
pub fn put<T: Serialize + ?Sized>(bytes: &mut Bytes, value: &T) {
    let length = bytes.len();
    if postcard::serialize_with_flavor(value, Appender(bytes)).is_err() {
        bytes.truncate(length);
    }
}

struct Appender<'a>(&'a mut Bytes);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match *bytes {
            [byte] => self.0.push(byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// The bytes that a link carries for a frame of this length.
pub fn on_wire(length: usize) -> usize {
    (length + FRAMING).max(SHORTEST_FRAME)
}
