//! `francis update`: moves flows to new paths with Dionysus, or with one of its baselines.

mod job;
mod live;
mod options;
mod report;
mod timeline;

use std::path::Path;

use anyhow::Result;
use francis_control::dionysus::{Installed, Resolved, UpdateFile};
use francis_control::topology::Topology;

use self::job::Job;
pub use self::options::UpdateOptions;
use crate::controller::site::Site;
use crate::failure::refuse;
use crate::lab::{Lab, source};
use crate::machine::require_root;
use crate::output::Output;
use crate::{overwrite, warnings};

pub fn run(lab: &Lab, options: &UpdateOptions, output: Output) -> Result<()> {
    let ((file, bytes), fabric) = (options.read()?, options.place.fabric.as_deref());
    warnings::print(warnings::commands::of_update(options));
    let has_switches = fabric.is_some() || lab.supervisor().is_ok_and(|pid| pid.is_some());
    if options.simulate || (options.dry_run && !has_switches && file.topology().is_some()) {
        return simulate(&file, options, output);
    }
    require_root()?;
    let site = Site::find(lab, fabric)?;
    check_outputs(options)?;
    live::run(&site, (&file, bytes), options, output)
}

/// A mistake must show before a switch is changed or a file is written, and not after.
fn check_outputs(options: &UpdateOptions) -> Result<()> {
    overwrite::check(&options.outputs())?;
    options.outputs().into_iter().try_for_each(|(_, path)| overwrite::check_writable(path))
}

fn simulate(file: &UpdateFile, options: &UpdateOptions, output: Output) -> Result<()> {
    let Resolved { network, update, switch_delay, .. } =
        file.resolve(&topology(file, &options.file)?)?;
    check_outputs(options)?;
    let installed =
        Installed::of_current(&network, &update).map_err(|refusal| file.locate(&refusal))?;
    let job = Job { network, update, installed, switch_delay };
    let outcome = job.simulate(options).map_err(|refusal| file.locate(&refusal))?;
    job.draw_graph(options)?;
    job.report(&outcome, options, output)
}

/// A built-in, or a file beside the update file.
fn topology(file: &UpdateFile, path: &Path) -> Result<Topology> {
    let Some(name) = file.topology() else {
        let path = path.display();
        refuse!(
            "{path}: a simulation needs a topology (add \"topology: lab.yaml\", or a built-in)"
        );
    };
    let beside = path.with_file_name("").join(name);
    match Topology::builtin(name) {
        Some(Ok(topology)) => Ok(topology),
        Some(Err(error)) if !beside.exists() => Err(error.into()),
        _ => source::topology(&beside.to_string_lossy()),
    }
}
