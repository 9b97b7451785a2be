//! `francis list`.

use anyhow::Result;
use serde::Serialize;

use super::output::Output;
use crate::lab::{self, Lab};
use crate::text::{cells, or_dash, sections, table};

#[derive(Serialize)]
struct List {
    labs: Vec<LabRow>,
    standalone: Vec<SwitchRow>,
}

#[derive(Serialize)]
struct LabRow {
    name: String,
    /// `up`; `changing` while it is built or removed; `broken` if its supervisor was killed.
    state: &'static str,
    topology: Option<String>,
    switches: Option<usize>,
    hosts: Option<usize>,
    /// The supervisor's process id.
    pid: Option<i32>,
}

#[derive(Serialize)]
struct SwitchRow {
    name: String,
    pid: i32,
}

pub fn run(output: Output) -> Result<()> {
    let row = |lab: Lab| {
        let (pid, plan) = (lab.supervisor()?, lab.state().ok().map(|state| state.plan));
        Ok(LabRow {
            name: lab.to_string(),
            state: match (&plan, pid) {
                (Some(_), _) => "up",
                (None, Some(_)) => "changing",
                (None, None) => "broken",
            },
            switches: plan.as_ref().map(|plan| plan.switches.len()),
            hosts: plan.as_ref().map(|plan| plan.hosts.len()),
            topology: plan.map(|plan| plan.topology),
            pid: pid.map(Into::into),
        })
    };
    let standalone = lab::standalone_switches()
        .into_iter()
        .map(|(name, pid)| SwitchRow { name, pid: pid.into() });
    let list = List {
        labs: Lab::all().into_iter().map(row).collect::<Result<_>>()?,
        standalone: standalone.collect(),
    };
    output.emit(&list, |list| {
        let labs = list.labs.iter().map(|lab| {
            cells![
                lab.name,
                lab.state,
                or_dash(lab.topology.as_ref()),
                or_dash(lab.switches),
                or_dash(lab.hosts)
            ]
        });
        let switches =
            list.standalone.iter().map(|switch| [switch.name.clone(), switch.pid.to_string()]);
        let text = sections([
            table(["LAB", "STATE", "TOPOLOGY", "SWITCHES", "HOSTS"], labs),
            table(["STAND-ALONE SWITCH", "PID"], switches),
        ]);
        if text.is_empty() { "No lab is up.".to_owned() } else { text }
    })
}
