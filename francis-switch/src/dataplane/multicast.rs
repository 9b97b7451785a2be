//! The tables of multicast, and the recirculation port: see `francis-ebpf/src/multicast.rs`.

use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::maps::{DevMap, HashMap};
use aya::programs::XdpMode;
use francis_common::SwitchId;
use francis_common::balance::PortSet;
use francis_common::ip::Address;
use francis_common::multicast::{EncodedTree, FLOODING_TREES, MAX_RULES, MulticastControl, Rule};

use super::{DataPlane, Plain, program, refusal};

impl DataPlane {
    /// `ends` are a veth pair in the caller's namespace.
    pub fn attach_recirc(&mut self, ends: [u32; 2], mode: XdpMode) -> Result<()> {
        for (index, name) in ["recirc_first", "recirc_rest"].into_iter().enumerate() {
            let program = program(&mut self.ebpf, name)?;
            program.load().map_err(refusal)?;
            program.attach_to_if_index(ends[index], mode)?;
            DevMap::try_from(self.map("RECIRC")?)?.set(index as u32, ends[1 - index], None, 0)?;
        }
        Ok(())
    }

    pub fn set_members(&mut self, group: IpAddr, ports: PortSet) -> Result<()> {
        let key = Plain(Address::from(group));
        let mut members = HashMap::<_, _, u64>::try_from(self.map("MEMBERS")?)?;
        let result =
            if ports.is_empty() { members.remove(&key) } else { members.insert(key, ports.0, 0) };
        self.switch.generation.add(1);
        result.with_context(|| format!("cannot change the members of {group}"))
    }

    /// With no `tree`, or one that is too large, the group is flooded.
    pub fn set_tree(
        &mut self,
        group: IpAddr,
        tree: Option<Vec<(SwitchId, PortSet)>>,
    ) -> Result<()> {
        let mut encoded = EncodedTree {
            count: MulticastControl::FLOOD,
            is_used: 1,
            rules: [Rule::default(); MAX_RULES],
        };
        let rules = tree
            .map(|tree| tree.into_iter().flat_map(|(id, ports)| Rule::all(id, ports)).collect());
        if let Some(rules) = rules.filter(|rules: &Vec<Rule>| rules.len() <= MAX_RULES) {
            encoded.count = rules.len() as u8;
            encoded.rules[..rules.len()].copy_from_slice(&rules);
        }
        let mut trees = HashMap::try_from(self.map("TREES")?)?;
        trees
            .insert(Plain(Address::from(group)), Plain(encoded), 0)
            .with_context(|| format!("cannot set the tree of {group}"))
    }

    /// Removes the group's tree, and returns false, unless it was used since the last call.
    pub fn keep_tree_if_used(&mut self, group: IpAddr) -> Result<bool> {
        let key = Plain(Address::from(group));
        let mut trees = HashMap::<_, _, Plain<EncodedTree>>::try_from(self.map("TREES")?)?;
        let Some(Plain(encoded)) = trees.get(&key, 0).ok().filter(|entry| entry.0.is_used != 0)
        else {
            let _ = trees.remove(&key);
            return Ok(false);
        };
        trees.insert(key, Plain(EncodedTree { is_used: 0, ..encoded }), 0)?;
        Ok(true)
    }

    pub fn set_flooding_tree(&self, reaction: u64, ports: PortSet) {
        let tree = &self.switch.flooding_trees[reaction as usize % FLOODING_TREES];
        tree.stamp.set(0);
        tree.ports.set(ports.0);
        tree.stamp.set(u64::from(reaction as u16) + 1);
    }
}
