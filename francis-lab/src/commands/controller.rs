//! `francis controller`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use francis_control::config::units::Delay;

use crate::controller::Site;
use crate::lab::Lab;

#[derive(Args)]
pub struct FabricOption {
    /// Work on the lab servers that this file lists, not on a lab: see examples/fabric.yaml
    #[arg(long, value_name = "FILE")]
    pub fabric: Option<PathBuf>,
}

#[derive(Args)]
pub struct ControllerOptions {
    #[command(flatten)]
    pub servers: FabricOption,
    /// The time between F10's placements of steady traffic
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = epoch)]
    pub epoch: Delay,
    /// How long a link that has recovered must stay up before it gets scheduled traffic
    #[arg(long, value_name = "TIME", default_value = "5s")]
    pub probation: Delay,
}

fn epoch(text: &str) -> Result<Delay, String> {
    let epoch = text.parse::<Delay>().map_err(|error| error.to_string())?;
    let is_long_enough = epoch.0 >= Duration::from_millis(100);
    is_long_enough.then_some(epoch).ok_or_else(|| "an epoch is 100ms at least".to_owned())
}

pub fn run(lab: &Lab, options: &ControllerOptions) -> Result<()> {
    let site = Site::find(lab, options.servers.fabric.as_deref())?;
    crate::controller::run(site, options.epoch.0, options.probation.0)
}
