//! Every setting that a result depends on, for its report.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use francis_control::workload::Workload;
use serde_json::{Value, json};

use super::Layout;
use crate::lab::{Cable, Plan};
use crate::machine::Machine;

/// The command and the machine.
pub fn of_process() -> Result<Value> {
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    Ok(json!({ "command": words.collect::<Vec<_>>().join(" "), "machine": Machine::this()? }))
}

pub fn of_lab(plan: &Plan, layout: &Layout, cc: &str) -> Value {
    let (balancing, links) = (plan.balancing(), plan.cables.iter().flat_map(Cable::directions));
    let kinds = |cables: &[Cable]| {
        let mut kinds: Vec<(Value, usize)> = Vec::new();
        for cable @ Cable { settings, .. } in cables {
            let mut kind = json!({ "link": settings, "delta_packets": balancing.delta(settings) });
            if cable.distinct_reverse().is_some() {
                kind["reverse"] = json!(cable.asymmetry());
            }
            match kinds.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, count)) => *count += 1,
                None => kinds.push((kind, 1)),
            }
        }
        let counted = |(kind, count)| joined([kind, json!({ "count": count })]);
        kinds.into_iter().map(counted).collect::<Vec<_>>()
    };
    let micros = |time: Duration| time.as_micros() as u64;
    let gap = balancing.flowlet_gap(plan.fabric_cables().iter().flat_map(Cable::directions));
    let probe_period = balancing.on_wall(plan.dilation).probe_period();
    let rate_control = balancing.rate_control.map(|on| if on { "on" } else { "off" });
    let mut settings = json!({
        "topology": plan.topology,
        "fabric_links": kinds(plan.fabric_cables()),
        "host_links": kinds(&plan.cables[..plan.hosts.len()]),
        "capacity_mbit": layout.capacity / 1e6,
        "tolerance": plan.tolerance,
        "dilate": plan.dilation,
        "keep_awake": plan.keeps_awake,
        "private": plan.private,
        "tcp": { "cc": cc, "ecn": plan.tcp.ecn, "buffer_bytes": plan.tcp.buffer_bytes },
        "balancing": {
            "rate_control": rate_control.unwrap_or("by scheme"),
            "round_trip_us": micros(balancing.round_trip()),
            "flowlet_gap_us": micros(gap),
            "probe_period_us": micros(plan.dilation.to_network(probe_period)),
            "rate_window_bytes": balancing.rate_window(links),
        },
    });
    if let Some(time) = plan.tcp.rto_min {
        settings["tcp"]["rto_min"] = json!(time);
    }
    settings
}

/// The hashes of users' own sources, and the balancer's parameters. Most labs have neither.
pub fn of_plugins(plan: &Plan) -> Value {
    let mut settings = json!({});
    for (key, built) in
        [("balancer_sha256", &plan.builds.balancer), ("reaction_sha256", &plan.builds.reaction)]
    {
        if let Some(built) = built {
            settings[key] = json!(built.sha256);
        }
    }
    if !plan.parameters.is_empty() {
        settings["param"] = json!(plan.parameters);
    }
    settings
}

pub fn of_workload(name: &str, workload: &Workload, size_scale: f64) -> Value {
    json!({
        "workload": {
            "name": name,
            "mean_bytes": workload.mean_bytes(),
            "large_above_bytes": workload.quantile(0.9) * size_scale,
            "assumed": workload.assumptions(),
        },
        "size_scale": size_scale,
    })
}

/// The names of the settings that keep two experiments from being one.
pub fn differences(stored: &Value, now: &Value) -> BTreeSet<String> {
    /// A command that resumes is another command, and may ask for more repeats.
    const FREE: [&str; 2] = ["command", "repeat"];
    let (Value::Object(a), Value::Object(b)) = (stored, now) else {
        return (stored != now).then(String::new).into_iter().collect();
    };
    let within = |key: &String| -> Vec<String> {
        let name =
            |inner: String| if inner.is_empty() { key.clone() } else { format!("{key}.{inner}") };
        differences(&stored[key], &now[key]).into_iter().map(name).collect()
    };
    a.keys().chain(b.keys()).filter(|key| !FREE.contains(&key.as_str())).flat_map(within).collect()
}

/// As [`differences`], but the machines may differ in all but their version of francis.
pub fn differences_between_nodes(stored: &Value, now: &Value) -> BTreeSet<String> {
    let counts = |name: &String| !name.starts_with("machine.") || name == "machine.francis";
    differences(stored, now).into_iter().filter(counts).collect()
}

/// One object with the keys of all.
pub fn joined(objects: impl IntoIterator<Item = Value>) -> Value {
    let entries = objects.into_iter().filter_map(|object| match object {
        Value::Object(entries) => Some(entries),
        _ => None,
    });
    Value::Object(entries.flatten().collect())
}
