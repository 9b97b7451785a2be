//! Warns if the runs of an experiment were made on machines that differ.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::Results;
use crate::machine::Machine;
use crate::text::counted;

pub(super) fn warnings(results: &Results) -> Vec<String> {
    // A run that no Slurm job made has the machine of the settings.
    let usual = Machine::deserialize(&results.settings["machine"]).ok();
    let differ = |what: &str, describe: fn(&Machine) -> String| {
        let mut nodes = BTreeMap::<String, BTreeSet<&str>>::new();
        for run in &results.runs {
            if let Some(machine) = run.machine.as_ref().or(usual.as_ref()) {
                let node = run.node.as_deref().unwrap_or("a machine outside Slurm");
                nodes.entry(describe(machine)).or_default().insert(node);
            }
        }
        let list = |(kind, nodes)| format!("{kind} on {}", Vec::from_iter(nodes).join(", "));
        let kinds: Vec<String> = nodes.into_iter().map(list).collect();
        (kinds.len() > 1).then(|| {
            format!(
                "The nodes differ in their {what}, so some differences between runs may be the \
                 machines' own: {}. Choose equal nodes with Slurm's --constraint or --partition.",
                kinds.join("; ")
            )
        })
    };
    let kernels = differ("kernel", |it| it.kernel.clone());
    let cpus = differ("CPU", |it| format!("{} with {}", it.cpu, counted(it.cores, "core")));
    kernels.into_iter().chain(cpus).collect()
}
