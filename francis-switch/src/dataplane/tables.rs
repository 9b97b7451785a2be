//! Writing the tables that routing reads: prefixes, routes, hosts, flows' rules, weighted splits
//! and F10's detours. `None` removes an entry.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::maps::HashMap;
use aya::maps::lpm_trie::{Key, LpmTrie};
use francis_common::balance::PortSet;
use francis_common::detour::Detours;
use francis_common::fabric::Tag;
use francis_common::ip::Address;
use francis_common::maps::{HostEntry, TaggedRoute};
use francis_common::steering::{FlowKey, Split, Steering};
use francis_common::{Port, SwitchId};
use ipnet::IpNet;

use super::native::ROUTED_IN_ENGINE;
use super::{DataPlane, Plain};

/// A value with shared words in it is not `Copy`, so it goes to the kernel as plain words.
type SplitWords = [u64; size_of::<Split>() / 8];
type SteeringWords = [u64; size_of::<Steering>() / 8];

impl DataPlane {
    pub fn set_prefix(&mut self, prefix: IpNet, owner: Option<SwitchId>) -> Result<()> {
        let length = u32::from(128 - prefix.max_prefix_len() + prefix.prefix_len());
        let key = Key::new(length, Plain(Address::from(prefix.network())));
        let mut prefixes = LpmTrie::<_, _, u16>::try_from(self.map("PREFIXES")?)?;
        let result = match owner {
            Some(owner) => prefixes.insert(&key, owner.0, 0),
            None => prefixes.remove(&key),
        };
        self.switch.generation.add(1);
        result.with_context(|| format!("cannot change the prefix {prefix}"))
    }

    /// With no ports, there is no route.
    pub fn set_route(&self, destination: SwitchId, ports: PortSet) -> Result<()> {
        let route = self.switch.routes.get(usize::from(destination.0));
        route.with_context(|| format!("the switch id {destination} is too large"))?.set(ports.0);
        Ok(())
    }

    /// `route` is the ports, none if the packet has arrived, and the next tag.
    pub fn set_tagged_route(
        &mut self,
        destination: SwitchId,
        tag: Tag,
        route: Option<(PortSet, Tag)>,
    ) -> Result<()> {
        let key = TaggedRoute::key(destination, tag);
        let mut routes = HashMap::<_, u32, Plain<TaggedRoute>>::try_from(self.map("TAGGED")?)?;
        let result = match route {
            Some((ports, next)) => routes
                .insert(key, Plain(TaggedRoute { ports, next: next.0.into() }), 0)
                .with_context(|| format!("cannot add a route to switch {destination}")),
            // It may have come and gone before it was ever written.
            None => routes.remove(&key).or(Ok(())),
        };
        self.switch.generation.add(1);
        result
    }

    /// The bytes that the routes to each destination have given to each port since the last call.
    pub fn take_routed(&mut self) -> Result<Vec<(SwitchId, Port, u64)>> {
        let mut map = HashMap::<_, u32, u64>::try_from(self.map("ROUTED")?)?;
        let keys = map.keys().collect::<Result<Vec<_>, _>>()?;
        let take = |key: u32| {
            let bytes = map.get(&key, 0).ok()?;
            map.remove(&key).ok()?;
            Some((SwitchId((key >> 16) as u16), Port((key & !ROUTED_IN_ENGINE) as u16), bytes))
        };
        let mut sums = BTreeMap::new();
        for (destination, port, bytes) in keys.into_iter().filter_map(take) {
            *sums.entry((destination, port)).or_default() += bytes;
        }
        Ok(sums
            .into_iter()
            .map(|((destination, port), bytes)| (destination, port, bytes))
            .collect())
    }

    pub fn set_host(&mut self, address: IpAddr, entry: Option<HostEntry>) -> Result<()> {
        let key = Plain(Address::from(address));
        let mut hosts = HashMap::<_, _, Plain<HostEntry>>::try_from(self.map("HOSTS")?)?;
        let result = match entry {
            Some(entry) => hosts.insert(key, Plain(entry), 0),
            None => hosts.remove(&key),
        };
        self.switch.generation.add(1);
        result.with_context(|| format!("cannot change the host {address}"))
    }

    pub fn set_split(
        &mut self,
        destination: SwitchId,
        tag: Tag,
        split: Option<Split>,
    ) -> Result<()> {
        // SAFETY: a `Split` is that many words, with no padding.
        let words = split.map(|split| unsafe { std::mem::transmute::<Split, SplitWords>(split) });
        self.set_entry("SPLITS", TaggedRoute::key(destination, tag), words)
    }

    pub fn set_steering(&mut self, flow: u32, rule: Option<Steering>) -> Result<()> {
        // SAFETY: a `Steering` is that many words, with no padding.
        let words =
            rule.map(|rule| unsafe { std::mem::transmute::<Steering, SteeringWords>(rule) });
        self.set_entry("STEERING", flow, words)
    }

    pub fn set_flow(&mut self, key: FlowKey, flow: Option<u32>) -> Result<()> {
        self.set_entry("FLOWS", key, flow)
    }

    pub fn set_detours(&mut self, destination: SwitchId, detours: Detours) -> Result<()> {
        self.set_entry("DETOURS", u32::from(destination.0), Some(detours))
    }

    fn set_entry<K: Copy + 'static, V: Copy + 'static>(
        &mut self,
        map: &str,
        key: K,
        value: Option<V>,
    ) -> Result<()> {
        let mut entries = HashMap::<_, Plain<K>, Plain<V>>::try_from(self.map(map)?)?;
        let result = match value {
            Some(value) => entries.insert(Plain(key), Plain(value), 0),
            None => entries.remove(&Plain(key)).or(Ok(())),
        };
        self.switch.generation.add(1);
        result.with_context(|| format!("cannot write the {map} map"))
    }
}
