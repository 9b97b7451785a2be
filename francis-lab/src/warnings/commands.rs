//! The options of single commands: `sim`, `algo`, `update`, and the traffic of `fct`.

use francis_control::algorithms::catalogue;
use francis_control::dionysus::Kind;
use francis_control::studies::routing::Variant;
use francis_control::topology::Topology;
use francis_control::workload::Pattern;

use super::{Warning, if_given};
use crate::cli::{Given, SimOptions};
use crate::fct::options::FctOptions;
use crate::update::UpdateOptions;

pub const INCAST: &str = "incast starts a fixed set of flows, all at once";

pub fn of_fct(options: &FctOptions) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if options.pattern == Pattern::Incast {
        let fields = ["workload", "load", "duration", "size_unit", "interpolation", "probability"];
        warnings = if_given(&options.given, &fields, INCAST);
    }
    if options.lb.iter().all(|scheme| scheme.rate_control.is_some()) {
        let why = "each scheme of --lb has its own :on or :off";
        warnings.extend(if_given(&options.given, &["rate_control"], why));
    }
    warnings
}

pub fn of_update(options: &UpdateOptions) -> Vec<Warning> {
    match options.scheduler {
        Kind::Swan | Kind::OneShot => {
            let why = format!("it is for dionysus, and the scheduler is {}", options.scheduler);
            if_given(&options.given, &["k_star"], why)
        }
        _ => Vec::new(),
    }
}

/// For an algorithm or an application. A user's own algorithm may read any option.
pub fn of_algorithm(name: &str, given: &Given) -> Vec<Warning> {
    let name = &name.to_lowercase()[..];
    let is_ours =
        catalogue().find(name).is_ok() || ["routing", "clock", "multicast", "f10"].contains(&name);
    let options = [
        ("stretch", ["spanner", "multicast"], "builds no spanner"),
        ("roots", ["shallow-tree", "clock"], "builds no shallow tree"),
    ];
    let unused = options.into_iter().filter(|(_, users, _)| is_ours && !users.contains(&name));
    unused.flat_map(|(field, _, why)| if_given(given, &[field], format!("{name} {why}"))).collect()
}

pub fn of_sim(options: &SimOptions) -> Vec<Warning> {
    let (name, given) = (options.app.to_lowercase(), &options.given);
    let engine = ["bandwidth", "memory", "loss", "packing", "synchronizer", "stretch", "roots"];
    let mut warnings = of_algorithm(&name, given);
    let mut unused = |fields: &[&str], why: &str| warnings.extend(if_given(given, fields, why));
    match &name[..] {
        "dionysus" => unused(&engine, "dionysus does not run on the engine"),
        "paper" => unused(&engine, "paper runs each figure with the paper's own settings"),
        "f10" => unused(&["memory", "synchronizer"], "F10's pushback has no rounds or batches"),
        "routing" if !options.variant.is_empty() => {
            if !options.variant.contains(&Variant::Packed) {
                unused(&["packing"], "only the variant packed puts several messages in a frame");
            }
            if options.variant.iter().all(|&variant| variant == Variant::Asynchronous) {
                unused(&["synchronizer"], "the variant asynchronous has no rounds");
            }
        }
        _ => {}
    }
    if options.policy.uses_utilisation() {
        let why = "the simulator carries no traffic, so it is always 0";
        warnings.push(Warning::no_effect("the policy's path.util", why));
    }
    warnings
}

/// The simulator takes only the links' delays from a topology.
pub fn of_simulated(topology: &Topology) -> Vec<Warning> {
    let links = || topology.links.iter().map(|link| link.settings.or(topology.defaults));
    let settings = [
        ("rate", links().any(|link| link.rate.is_some()), "--bandwidth"),
        ("loss", links().any(|link| link.loss.is_some()), "--loss"),
    ];
    let warn = |(key, _, option)| {
        let why = format!("the simulator gives every link the same {option}");
        Warning::no_effect(format!("the topology's {key}"), why)
    };
    settings.into_iter().filter(|&(_, is_given, _)| is_given).map(warn).collect()
}
