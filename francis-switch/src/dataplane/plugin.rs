//! The fields of a plug-in balancer: its parameters, its counters, and their copy for traces.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use aya::Ebpf;
use aya::maps::Map;
use francis_common::balancer::abi::{Field, Kind, State};
use francis_control::config::plugin::Parameters;

use super::mapped::Mapped;
use crate::plugin::{BalancerPlugin, fields_of_kind};

pub struct PluginState {
    pub(super) plugin: BalancerPlugin,
    fields: &'static [Field],
    slots: Mapped<[State; 2]>,
}

impl PluginState {
    pub(super) fn new(ebpf: &Ebpf, plugin: &BalancerPlugin) -> Result<Self> {
        // XDP and the link engine would each have their own, and the engine one for all switches.
        if ebpf.maps().any(|(name, _)| name.starts_with(".bss") || name.starts_with(".data")) {
            bail!("a balancer cannot change a `static` (keep its state in a Table)");
        }
        let Some(Map::Array(map)) = ebpf.map("PLUGIN_STATE") else { bail!("no PLUGIN_STATE map") };
        let (fields, slots) = (plugin.descriptor()?.fields, Mapped::of(map)?);
        Ok(Self { plugin: plugin.clone(), fields, slots })
    }

    /// Call this before the first packet. A parameter that is not `given` takes its default.
    pub fn set_parameters(&self, given: &Parameters) {
        for (name, field) in fields_of_kind(self.fields, Kind::Parameter) {
            self.slots[0][field.word].set(given.get(&name).copied().unwrap_or(field.default));
        }
    }

    pub fn counters(&self, reset: bool) -> BTreeMap<String, u64> {
        let read = |(name, field): (String, &Field)| {
            let counter = &self.slots[0][field.word];
            let count = counter.get();
            counter.sub(if reset { count } else { 0 });
            (name, count)
        };
        fields_of_kind(self.fields, Kind::Counter).into_iter().map(read).collect()
    }

    /// Gives the next trace the state that packets see now.
    pub fn copy_for_trace(&self) {
        self.slots[1].iter().zip(&self.slots[0]).for_each(|(copy, word)| copy.set(word.get()));
    }
}
