//! One application's reaction to random failures, in the simulator.

mod algorithm;
mod apps;
mod basis;
mod dionysus;
mod f10;
mod paper;
mod parallel;
mod plugin;
mod routing;
pub mod trial;

use anyhow::Result;
use francis_control::apps::recovery::Scheme;
use francis_control::config::input::did_you_mean;
use francis_control::engine::catalogue::Catalogue;

use self::trial::{SimConfig, Simulation};
use crate::failure::refuse;
use crate::text::Format;

const APPLICATIONS: [&str; 8] =
    ["routing", "clock", "multicast", "combined", "paper", "f10", "lfa", "dionysus"];

pub fn run(options: &SimConfig, catalogue: &Catalogue, format: Format) -> Result<String> {
    if let Ok(scheme) = options.app.parse::<Scheme>()
        && scheme.is_plugin()
    {
        return plugin::run(&Simulation::new(options)?, scheme, format);
    }
    let name = options.app.to_lowercase();
    let all = APPLICATIONS.into_iter().chain(catalogue.names());
    match (name.as_str(), catalogue.find(&name)) {
        ("routing", _) => routing::run(&Simulation::new(options)?, format),
        ("clock", _) => apps::clock(&Simulation::new(options)?, format),
        ("multicast", _) => apps::multicast(&Simulation::new(options)?, format),
        ("combined", _) => apps::combined(&Simulation::new(options)?, format),
        ("f10", _) => f10::run(Simulation::new(options)?, format),
        ("paper", _) => paper::run(&Simulation::new(options)?, format),
        ("dionysus", _) => dionysus::run(options, format),
        (_, Ok(entry)) => algorithm::run(&Simulation::new(options)?, entry, format),
        _ => refuse!(
            "no application {name:?}{}; there are {}",
            did_you_mean(&name, all.clone()),
            all.collect::<Vec<_>>().join(", ")
        ),
    }
}
