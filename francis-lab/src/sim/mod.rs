//! `francis sim`: one application's reaction to random failures, in the simulator.

mod algorithm;
mod apps;
mod basis;
mod dionysus;
mod f10;
mod paper;
mod parallel;
mod routing;
mod trial;

use anyhow::Result;
use francis_control::catalogue::Catalogue;
use francis_control::input::did_you_mean;

use self::trial::Trial;
use crate::cli::SimOptions;
use crate::failure::refuse;
use crate::output::Output;
use crate::warnings;

const APPLICATIONS: [&str; 7] =
    ["routing", "clock", "multicast", "combined", "paper", "f10", "dionysus"];

pub fn run(options: &SimOptions, catalogue: &Catalogue, output: Output) -> Result<()> {
    let name = options.app.to_lowercase();
    let all = APPLICATIONS.into_iter().chain(catalogue.names());
    let special = [
        ("--variant", !options.variant.is_empty(), &["routing"][..]),
        ("--policy", options.policy != Default::default(), &["routing"]),
        ("--groups", options.groups.is_some(), &["multicast", "combined"]),
        ("--out", options.out.is_some(), &["paper"]),
        ("--updates", options.updates.is_some(), &["dionysus"]),
    ];
    for (flag, is_given, apps) in special {
        if is_given && !apps.contains(&name.as_str()) {
            refuse!("{flag} is only for {}", apps.join(" and "));
        }
    }
    warnings::print(warnings::commands::of_sim(options));
    match (name.as_str(), catalogue.find(&name)) {
        ("routing", _) => routing::run(&Trial::new(options)?, output),
        ("clock", _) => apps::clock(&Trial::new(options)?, output),
        ("multicast", _) => apps::multicast(&Trial::new(options)?, output),
        ("combined", _) => apps::combined(&Trial::new(options)?, output),
        ("f10", _) => f10::run(Trial::new(options)?, output),
        ("paper", _) => paper::run(&Trial::new(options)?, output),
        ("dionysus", _) => dionysus::run(options, output),
        (_, Ok(entry)) => algorithm::run(&Trial::new(options)?, entry, output),
        _ => refuse!(
            "no application {name:?}{}; there are {}",
            did_you_mean(&name, all.clone()),
            all.collect::<Vec<_>>().join(", ")
        ),
    }
}
