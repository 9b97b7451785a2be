//! A run's PDUs, and message packing (FRANCIS, section 4.3): the messages of all instances for
//! one neighbour share a PDU, and one that repeats the last takes a single byte.
//!
//! A PDU is a [`Head`] and then entries. An entry is a signed number, then a message unless the
//! number is odd. Half the number, rounded down, is the step from the last entry's instance.

use francis_common::Port;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::synchronizer::Signal;
use super::wire::{FRAGMENT_OVERHEAD, MAX_PAYLOAD};
use super::{Bytes, Engine, Job, Pdu, Ports, put, take};

/// The most bytes that a head and an entry add to a message, for the numbers of any real run.
pub const MESSAGE_OVERHEAD: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// This field comes first, so that it can be changed after encoding.
    pub end: End,
    /// Counts the run's batches and phases.
    pub step: u32,
    pub round: u32,
    pub signal: Option<Signal>,
}

/// What this PDU ends, if it is the sender's last of a round or a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum End {
    Nothing,
    Round,
    Step,
}

impl Head {
    pub fn pdu(&self) -> Pdu {
        let mut bytes = Bytes::new();
        put(&mut bytes, self);
        Pdu { bytes, ..Pdu::default() }
    }
}

#[derive(Debug, Default)]
struct Packer {
    pdu: Pdu,
    instance: u32,
    /// The serial number of the last message that was packed, for finding repeats.
    serial: u64,
}

/// The PDUs that a round is filling.
#[derive(Debug, Default)]
pub struct Packers {
    head: Bytes,
    /// The ports whose neighbours still take part in the step.
    pub ports: Ports,
    open: Vec<Packer>,
    full: Vec<(Port, Pdu)>,
    packing: u16,
    message: Bytes,
    last_message: Bytes,
    serial: u64,
    /// Whether anything was sent since this was last cleared.
    pub has_sent: bool,
}

impl Packers {
    pub fn new(engine: &Engine) -> Self {
        let ports = engine.place().ports.clone();
        let count = ports.iter().last().map_or(0, |port| port.index() + 1);
        Self {
            ports,
            open: std::iter::repeat_with(Packer::default).take(count).collect(),
            packing: engine.settings().packing,
            serial: 1,
            ..Self::default()
        }
    }

    pub fn start_round(&mut self, step: u32, round: u32) {
        self.head.clear();
        put(&mut self.head, &Head { end: End::Nothing, step, round, signal: None });
    }

    #[inline]
    pub fn add(
        &mut self,
        instance: u32,
        ports: impl IntoIterator<Item = Port>,
        message: &impl Serialize,
    ) {
        std::mem::swap(&mut self.message, &mut self.last_message);
        self.message.clear();
        put(&mut self.message, message);
        self.serial += u64::from(self.message != self.last_message);
        let limit = MAX_PAYLOAD.saturating_sub(FRAGMENT_OVERHEAD + 5 + self.message.len());
        for port in ports.into_iter().filter(|&port| self.ports.contains(port)) {
            let packer = &mut self.open[port.index()];
            let Pdu { bytes, messages, .. } = &packer.pdu;
            if *messages > 0 && (*messages >= self.packing || bytes.len() > limit) {
                self.full.push((port, std::mem::take(packer).pdu));
            }
            let bytes = &mut packer.pdu.bytes;
            if bytes.is_empty() {
                bytes.extend_from_slice(&self.head);
            }
            let repeats = packer.serial == self.serial;
            put(bytes, &((instance as i32 - packer.instance as i32) * 2 + i32::from(repeats)));
            if !repeats {
                bytes.extend_from_slice(&self.message);
            }
            (packer.instance, packer.serial) = (instance, self.serial);
            packer.pdu.messages += 1;
            self.has_sent = true;
        }
    }

    /// Passes all PDUs to the engine. An `end` goes to each of `ports`, even with no messages.
    pub fn flush(&mut self, engine: &mut Engine, job: Job, end: End, is_prompt: bool) {
        self.full.drain(..).for_each(|(port, pdu)| engine.send(job, port, pdu));
        for port in self.ports.iter() {
            let packer = &mut self.open[port.index()];
            if packer.pdu.messages == 0 && end == End::Nothing {
                continue;
            }
            let mut pdu = std::mem::take(packer).pdu;
            if pdu.messages == 0 {
                pdu.bytes.extend_from_slice(&self.head);
            }
            pdu.bytes[0] = end as u8;
            engine.send(job, port, Pdu { is_prompt, ..pdu });
        }
    }
}

/// Shows `visit` each message and its instance. What follows a malformed entry is dropped.
#[inline]
pub fn unpack<M: DeserializeOwned + Clone>(mut entries: &[u8], mut visit: impl FnMut(u32, M)) {
    let (mut instance, mut message) = (0_u32, None::<M>);
    while let Some(number) = take::<i32>(&mut entries) {
        instance = instance.wrapping_add_signed(number >> 1);
        if number & 1 == 0 {
            message = take(&mut entries);
        }
        let Some(message) = &message else { return };
        visit(instance, message.clone());
    }
}
