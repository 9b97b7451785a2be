//! The wire format of discovery. Numbers are big-endian, and widths are in bytes.
//!
//! ```text
//! message  version:1 kind:1 length:2 incarnation:8, then a hello (kind 1) or items (kind 2)
//! hello    id:2 port:2 sequence:8 hears:?(incarnation:8 port:2) name
//! item     1 record | 2 key version (an ack) | 3 digest:8
//! record   key version parts:1 overtook:?(incarnation:8) name links:*(link) prefixes:*(prefix)
//! key      origin:2 part:1
//! version  sequence:8 incarnation:8
//! link     port:2 peer:2 peer_port:2
//! prefix   4 address:4 length:1 | 6 address:16 length:1
//! name     *(byte of UTF-8)
//! ```
//!
//! `?(x)` is 0, or 1 and then `x`. `*(x)` is a one-byte count and then that many `x`. The length
//! covers the whole message, which tells it from padding.

use std::net::IpAddr;

use francis_common::{Port, SwitchId};
use ipnet::IpNet;

use super::Malformed;

pub(super) const MAX_MESSAGE: usize = 1280;
pub(super) const MAX_NAME: usize = 128;
pub(super) const MAX_PARTS: u8 = 32;

const VERSION: u8 = 1;
const HEADER: usize = 12;
const HELLO: u8 = 1;
const UPDATE: u8 = 2;
const RECORD: u8 = 1;
const ACK: u8 = 2;
const DIGEST: u8 = 3;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Message {
    /// The sender's.
    pub incarnation: u64,
    pub body: Body,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Body {
    Hello(Hello),
    Update(Vec<Item>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    pub id: SwitchId,
    pub port: Port,
    pub sequence: u64,
    /// The incarnation and port that the sender hears on this link.
    pub hears: Option<(u64, Port)>,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Record(Record),
    Ack(Key, Version),
    /// A hash of the records that the sender routes by.
    Digest(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub origin: SwitchId,
    pub part: u8,
}

/// The greater version of a record wins. The incarnation only breaks ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    pub sequence: u64,
    pub incarnation: u64,
}

/// One part of a switch's description of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub key: Key,
    pub version: Version,
    /// How many parts the description has.
    pub parts: u8,
    /// The last other incarnation whose record under this id the origin has replaced.
    pub overtook: Option<u64>,
    pub name: String,
    pub links: Vec<Link>,
    pub prefixes: Vec<IpNet>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link {
    pub port: Port,
    pub peer: SwitchId,
    pub peer_port: Port,
}

impl Message {
    pub fn parse(payload: &[u8]) -> Result<Self, Malformed> {
        let mut header = Reader(payload);
        let (version, kind) = (header.u8()?, header.u8()?);
        let (length, incarnation) = (usize::from(header.u16()?), header.u64()?);
        if version != VERSION || length > MAX_MESSAGE {
            return Err(Malformed);
        }
        let mut reader = Reader(payload.get(HEADER..length).ok_or(Malformed)?);
        let body = match kind {
            HELLO => Body::Hello(reader.hello()?),
            UPDATE => Body::Update(reader.items()?),
            _ => return Err(Malformed),
        };
        if reader.0.is_empty() { Ok(Self { incarnation, body }) } else { Err(Malformed) }
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (&bytes, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(bytes)
    }

    fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_be_bytes)
    }

    fn optional<T>(
        &mut self,
        read: impl Fn(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Option<T>, Malformed> {
        match self.u8()? {
            0 => Ok(None),
            1 => read(self).map(Some),
            _ => Err(Malformed),
        }
    }

    fn list<T>(
        &mut self,
        read: impl Fn(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        (0..self.u8()?).map(|_| read(self)).collect()
    }

    fn name(&mut self) -> Result<String, Malformed> {
        let name = String::from_utf8(self.list(Self::u8)?).ok();
        name.filter(|name| name.len() <= MAX_NAME).ok_or(Malformed)
    }

    fn hello(&mut self) -> Result<Hello, Malformed> {
        Ok(Hello {
            id: SwitchId(self.u16()?),
            port: Port(self.u16()?),
            sequence: self.u64()?,
            hears: self.optional(|reader| Ok((reader.u64()?, Port(reader.u16()?))))?,
            name: self.name()?,
        })
    }

    fn items(&mut self) -> Result<Vec<Item>, Malformed> {
        let mut items = Vec::new();
        while !self.0.is_empty() {
            items.push(match self.u8()? {
                RECORD => Item::Record(self.record()?),
                ACK => Item::Ack(self.key()?, self.version()?),
                DIGEST => Item::Digest(self.u64()?),
                _ => return Err(Malformed),
            });
        }
        Ok(items)
    }

    fn key(&mut self) -> Result<Key, Malformed> {
        Ok(Key { origin: SwitchId(self.u16()?), part: self.u8()? })
    }

    fn version(&mut self) -> Result<Version, Malformed> {
        Ok(Version { sequence: self.u64()?, incarnation: self.u64()? })
    }

    fn record(&mut self) -> Result<Record, Malformed> {
        let record = Record {
            key: self.key()?,
            version: self.version()?,
            parts: self.u8()?,
            overtook: self.optional(Self::u64)?,
            name: self.name()?,
            links: self.list(Self::link)?,
            prefixes: self.list(Self::prefix)?,
        };
        if record.key.part < record.parts && record.parts <= MAX_PARTS {
            Ok(record)
        } else {
            Err(Malformed)
        }
    }

    fn link(&mut self) -> Result<Link, Malformed> {
        Ok(Link {
            port: Port(self.u16()?),
            peer: SwitchId(self.u16()?),
            peer_port: Port(self.u16()?),
        })
    }

    fn prefix(&mut self) -> Result<IpNet, Malformed> {
        let address = match self.u8()? {
            4 => IpAddr::from(self.array::<4>()?),
            6 => IpAddr::from(self.array::<16>()?),
            _ => return Err(Malformed),
        };
        IpNet::new(address, self.u8()?).ok().filter(|net| *net == net.trunc()).ok_or(Malformed)
    }
}

impl Hello {
    pub fn to_payload(&self, incarnation: u64) -> Vec<u8> {
        let mut body = Vec::new();
        body.extend(self.id.0.to_be_bytes());
        body.extend(self.port.0.to_be_bytes());
        body.extend(self.sequence.to_be_bytes());
        body.push(self.hears.is_some().into());
        if let Some((incarnation, port)) = self.hears {
            body.extend(incarnation.to_be_bytes());
            body.extend(port.0.to_be_bytes());
        }
        write_name(&mut body, &self.name);
        message(HELLO, incarnation, &body)
    }
}

/// Packs items into as few updates as their order allows.
#[derive(Debug, Default)]
pub(super) struct Updates {
    bodies: Vec<Vec<u8>>,
}

impl Updates {
    pub fn record(&mut self, record: &Record) {
        let mut item = keyed_item(RECORD, record.key, record.version);
        item.extend([record.parts, record.overtook.is_some().into()]);
        item.extend(record.overtook.into_iter().flat_map(u64::to_be_bytes));
        write_name(&mut item, &record.name);
        item.push(record.links.len() as u8);
        for link in &record.links {
            item.extend(
                [link.port.0, link.peer.0, link.peer_port.0].map(u16::to_be_bytes).as_flattened(),
            );
        }
        item.push(record.prefixes.len() as u8);
        for prefix in &record.prefixes {
            match prefix.addr() {
                IpAddr::V4(address) => item.extend([4].into_iter().chain(address.octets())),
                IpAddr::V6(address) => item.extend([6].into_iter().chain(address.octets())),
            }
            item.push(prefix.prefix_len());
        }
        self.push(item);
    }

    pub fn ack(&mut self, key: Key, version: Version) {
        self.push(keyed_item(ACK, key, version));
    }

    pub fn digest(&mut self, digest: u64) {
        self.push([&[DIGEST][..], &digest.to_be_bytes()].concat());
    }

    pub fn messages(&self) -> usize {
        self.bodies.len()
    }

    pub fn into_payloads(self, incarnation: u64) -> impl Iterator<Item = Vec<u8>> {
        self.bodies.into_iter().map(move |body| message(UPDATE, incarnation, &body))
    }

    fn push(&mut self, item: Vec<u8>) {
        match self.bodies.last_mut() {
            Some(body) if HEADER + body.len() + item.len() <= MAX_MESSAGE => body.extend(item),
            _ => self.bodies.push(item),
        }
    }
}

fn message(kind: u8, incarnation: u64, body: &[u8]) -> Vec<u8> {
    let length = (HEADER + body.len()) as u16;
    [&[VERSION, kind][..], &length.to_be_bytes(), &incarnation.to_be_bytes(), body].concat()
}

fn keyed_item(kind: u8, key: Key, version: Version) -> Vec<u8> {
    let mut item = vec![kind];
    item.extend(key.origin.0.to_be_bytes());
    item.push(key.part);
    item.extend(version.sequence.to_be_bytes());
    item.extend(version.incarnation.to_be_bytes());
    item
}

fn write_name(out: &mut Vec<u8>, name: &str) {
    out.push(name.len() as u8);
    out.extend(name.as_bytes());
}
