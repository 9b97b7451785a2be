//! Writing the tables that routing reads: prefixes, routes and hosts. `None` removes an entry.

use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::Pod;
use aya::maps::HashMap;
use aya::maps::lpm_trie::{Key, LpmTrie};
use francis_common::SwitchId;
use francis_common::balance::PortSet;
use francis_common::fabric::Tag;
use francis_common::ip::Address;
use francis_common::maps::{HostEntry, Route, RouteKey};
use ipnet::IpNet;

use super::{DataPlane, Plain};

impl DataPlane {
    pub fn set_prefix(&mut self, prefix: IpNet, owner: Option<SwitchId>) -> Result<()> {
        let length = u32::from(128 - prefix.max_prefix_len() + prefix.prefix_len());
        let key = Key::new(length, Plain(Address::from(prefix.network())));
        let mut prefixes = LpmTrie::<_, _, u16>::try_from(self.map("PREFIXES")?)?;
        match owner {
            Some(owner) => prefixes.insert(&key, owner.0, 0),
            None => prefixes.remove(&key),
        }
        .with_context(|| format!("cannot change the prefix {prefix}"))
    }

    pub fn set_route(&mut self, destination: SwitchId, ports: Option<PortSet>) -> Result<()> {
        let tag = Tag::default();
        let route = ports.map(|ports| Plain(Route { ports, next_tag: tag, padding: [0; 3] }));
        self.set("ROUTES", Plain(RouteKey { destination, tag }), route)
            .with_context(|| format!("cannot change the route to switch {destination}"))
    }

    pub fn set_host(&mut self, address: IpAddr, entry: Option<HostEntry>) -> Result<()> {
        self.set("HOSTS", Plain(Address::from(address)), entry.map(Plain))
            .with_context(|| format!("cannot change the host {address}"))
    }

    fn set<K: Pod, V: Pod>(&mut self, map: &str, key: K, value: Option<V>) -> Result<()> {
        let mut map = HashMap::<_, K, V>::try_from(self.map(map)?)?;
        Ok(match value {
            Some(value) => map.insert(key, value, 0),
            None => map.remove(&key),
        }?)
    }
}
