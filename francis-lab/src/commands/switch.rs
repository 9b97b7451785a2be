//! `francis switch`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use francis_control::apps::recovery::Scheme;
use francis_control::balancing::Balancer;
use francis_control::config::plugin::{Folder, parameter_name};
use francis_control::engine::catalogue::Catalogue;
use francis_switch::config::SwitchConfig;
use francis_switch::daemon::{self, Options, Site};

use crate::failure::refuse;
use crate::lab::{self, Lab, plugins, source};
use crate::machine::require_root;

#[derive(Args)]
pub struct SwitchOptions {
    /// The switch's name, id and ports: see examples/switch.yaml
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    /// Use interfaces that have an XDP program or carry the default route
    #[arg(long)]
    pub force: bool,
    /// Wait for interfaces that do not exist yet
    #[arg(long)]
    pub wait: bool,
    /// The directory that a lab keeps for this switch
    #[arg(long, hide = true)]
    pub in_lab: Option<PathBuf>,
    /// Greet no neighbour until the lab says so
    #[arg(long, hide = true)]
    pub await_begin: bool,
}

pub fn run(
    SwitchOptions { config, force, wait, in_lab, await_begin }: &SwitchOptions,
    catalogue: Catalogue,
) -> Result<()> {
    let (file, mut config) =
        (config, SwitchConfig::parse(&config.to_string_lossy(), &source::read(config)?)?);
    if in_lab.is_none() {
        if !config.dilate.is_none() {
            refuse!(
                "only a lab can be dilated, since francis cannot slow down a real cable or host"
            );
        }
        if config.ports.iter().any(|port| port.underlay.is_some()) {
            refuse!("only a lab sets a port's `underlay` (subtract it from the link's delay)");
        }
        crate::lab::warnings::report(crate::lab::warnings::switch::of(&config));
        prepare_plugins(&mut config, file)?;
    }
    require_root()?;
    let (site, directory) = match in_lab {
        Some(directory) => (
            Site::Lab {
                cables: Lab::cables_pin(directory),
                link_engine: directory.with_file_name(lab::LINK_ENGINE),
                waits: *await_begin,
            },
            directory.clone(),
        ),
        None => {
            (Site::Server { force: *force, wait: *wait }, lab::standalone_directory(&config.name))
        }
    };
    daemon::run(&config, &Options { directory, site, catalogue })
}

/// A plug-in's folder is relative to the configuration file.
fn prepare_plugins(config: &mut SwitchConfig, file: &Path) -> Result<()> {
    let beside = |folder: Folder| {
        let path: PathBuf =
            Path::new(".").join(file).with_file_name(folder.path()).components().collect();
        Folder::parse(&path.to_string_lossy()).unwrap_or(folder)
    };
    let (lb, recovery) = (config.balancing.lb, config.recovery.scheme);
    let lb = lb.folder().map_or(lb, |folder| Balancer::Own(beside(folder)));
    let recovery = recovery.folder().map_or(recovery, |folder| Scheme::Own(beside(folder)));
    let given = config.param.iter().map(|(name, &value)| (parameter_name(name), value)).collect();
    (config.builds, config.param) = plugins::prepare(lb, recovery, &given)?;
    plugins::check_parameters(&given, [&config.param])
}
