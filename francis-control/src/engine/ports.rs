//! A set of ports with no upper limit, since a simulated switch may have more than 64.

use std::fmt;

use francis_common::Port;
use francis_common::balance::PortSet;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

/// A bitmap of ports. Its last word is never 0, so equal sets have equal words.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Ports(SmallVec<[u64; 2]>);

impl Ports {
    pub fn only(port: Port) -> Self {
        Self::from_iter([port])
    }

    #[inline]
    pub fn insert(&mut self, port: Port) {
        let word = port.index() / 64;
        while self.0.len() <= word {
            self.0.push(0);
        }
        self.0[word] |= 1 << (port.0 % 64);
    }

    /// Removes `port`, and returns whether it was in the set.
    pub fn remove(&mut self, port: Port) -> bool {
        let was_there = self.contains(port);
        if was_there {
            self.0[port.index() / 64] &= !(1 << (port.0 % 64));
            self.trim();
        }
        was_there
    }

    #[inline]
    pub fn contains(&self, port: Port) -> bool {
        self.0.get(port.index() / 64).is_some_and(|word| word >> (port.0 % 64) & 1 != 0)
    }

    pub fn without(&self, other: &Self) -> Self {
        let mut rest = self.clone();
        rest.0.iter_mut().zip(&other.0).for_each(|(word, gone)| *word &= !gone);
        rest.trim();
        rest
    }

    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The ports in rising order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Port> + Clone {
        let (mut words, mut bits, mut next_base) = (self.0.iter(), 0_u64, 0);
        std::iter::from_fn(move || {
            while bits == 0 {
                (bits, next_base) = (*words.next()?, next_base + 64);
            }
            let port = Port((next_base - 64 + bits.trailing_zeros()) as u16);
            bits &= bits - 1;
            Some(port)
        })
    }

    /// The first 64 ports, which are all that a real switch can have.
    pub fn to_word(&self) -> PortSet {
        PortSet(self.0.first().copied().unwrap_or(0))
    }

    fn trim(&mut self) {
        while self.0.last() == Some(&0) {
            self.0.pop();
        }
    }
}

impl Extend<Port> for Ports {
    fn extend<I: IntoIterator<Item = Port>>(&mut self, ports: I) {
        ports.into_iter().for_each(|port| self.insert(port));
    }
}

impl FromIterator<Port> for Ports {
    fn from_iter<I: IntoIterator<Item = Port>>(ports: I) -> Self {
        let mut set = Self::default();
        set.extend(ports);
        set
    }
}

impl fmt::Debug for Ports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|port| port.0)).finish()
    }
}

impl Serialize for Ports {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.iter().collect::<Vec<_>>().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Ports {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<Port>::deserialize(deserializer).map(Self::from_iter)
    }
}
