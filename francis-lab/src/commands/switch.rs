//! `francis switch`, and finding the stand-alone switches that it runs.

use std::path::PathBuf;

use anyhow::Result;
use francis_control::catalogue::Catalogue;
use francis_switch::config::SwitchConfig;
use francis_switch::daemon::{self, Options, Site};

use crate::cli::SwitchOptions;
use crate::lab::{self, Lab, source};
use crate::machine::require_root;

pub fn run(
    SwitchOptions { config, force, wait, in_lab, await_begin }: &SwitchOptions,
    catalogue: Catalogue,
) -> Result<()> {
    let config = SwitchConfig::parse(&config.to_string_lossy(), &source::read(config)?)?;
    if in_lab.is_none() {
        crate::warnings::print(crate::warnings::switch::of(&config));
    }
    require_root()?;
    let (site, directory) = match in_lab {
        Some(directory) => (
            Site::Lab { cables: Lab::cables_pin(directory), waits: *await_begin },
            directory.clone(),
        ),
        None => {
            (Site::Server { force: *force, wait: *wait }, lab::standalone_directory(&config.name))
        }
    };
    daemon::run(&config, &Options { directory, site, catalogue })
}

/// The directory of the running stand-alone switch `name`, unless `lab` has a node of that name.
pub fn standalone(lab: &Lab, name: &str) -> Option<PathBuf> {
    let is_running = lab::standalone_switches().iter().any(|(running, _)| running == name);
    let in_lab = || lab.state().is_ok_and(|state| state.plan.node(name).is_ok());
    (is_running && !in_lab()).then(|| lab::standalone_directory(name))
}
