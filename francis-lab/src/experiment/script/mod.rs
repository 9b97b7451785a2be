//! An experiment from a file.

pub mod events;
pub mod file;
mod meter;
mod programs;
mod run;
pub mod scheme;
mod sizing;
mod syntax;
#[cfg(test)]
mod tests;
mod warnings;

use anyhow::Result;
use serde_json::{Map, Value, json};

use self::file::Script;
use super::{Campaign, settings};

pub fn campaign(script: &Script, text: String) -> Result<Campaign> {
    let of_scheme = |(scheme, _): &(scheme::Scheme, _)| {
        let options = json!({ "options": scheme.options.join(" "), "host_cc": scheme.plan.tcp.cc });
        let lab = settings::of_lab(&scheme.plan, &scheme.layout, &scheme.cc);
        (scheme.name.clone(), settings::joined([options, lab]))
    };
    let workload = script.arrivals.as_ref().map(|(name, arrivals)| {
        let sizes = settings::of_workload(name, &arrivals.workload, arrivals.size_scale);
        settings::joined([sizes, json!({ "pattern": arrivals.pattern, "loads": script.loads })])
    });
    let own = json!({
        "file": text,
        "schemes": script.schemes.iter().map(of_scheme).collect::<Map<_, _>>(),
        "duration_s": script.duration.as_secs_f64(),
        "drain_s": script.drain.as_secs_f64(),
        "repeat": script.repeat,
        "seed": script.seed,
    });
    Ok(Campaign {
        name: "run",
        title: script.title.clone(),
        settings: settings::joined([settings::of_process()?, own, workload.unwrap_or(Value::Null)]),
        schemes: script.schemes.iter().map(|(scheme, _)| scheme.name.clone()).collect(),
        loads: script.loads.clone(),
        repeat: script.repeat,
        seed: script.seed,
        notes: script.notes()?,
    })
}
