//! `francis update`: moves flows to new paths with Dionysus, or with one of its baselines.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;
use francis_control::dionysus::{Graph, Installed, Kind, Options, Outcome, Resolved, UpdateFile};
use francis_control::topology::Topology;
use serde::Serialize;

use super::controller::FabricOption;
use super::output::Output;
use crate::controller::update::plan::UpdatePlan;
use crate::controller::update::report::Report;
use crate::controller::update::timeline;
use crate::controller::{JobResult, Prepared, Progress, Site, Task, jobs};
use crate::failure::{BadInput, refuse};
use crate::lab::warnings::{self, Warning, if_given};
use crate::lab::{Given, Lab, source};
use crate::overwrite;

#[derive(Args)]
pub struct UpdateOptions {
    #[command(flatten)]
    pub given: Given,
    /// The flows and their targets: see examples/updates/
    pub file: PathBuf,
    /// What orders the rule changes
    #[arg(long, value_name = "dionysus|swan|oneshot", default_value_t)]
    pub scheduler: Kind,
    /// Use the simulator and the file's topology; needs no root
    #[arg(long, conflicts_with = "fabric")]
    pub simulate: bool,
    /// Print the plan, and change nothing; with no lab up, the plan for the file's topology
    #[arg(long)]
    pub dry_run: bool,
    /// Write the dependency graph, for Graphviz
    #[arg(long, value_name = "FILE")]
    pub dot: Option<PathBuf>,
    /// Draw each switch's rule changes over time
    #[arg(long, value_name = "FILE.svg")]
    pub timeline: Option<PathBuf>,
    /// The most flows of a deadlock that Dionysus limits at a time
    #[arg(long, value_name = "N", default_value_t = Options::default().k_star as u16, value_parser = clap::value_parser!(u16).range(1..))]
    k_star: u16,
    #[command(flatten)]
    pub servers: FabricOption,
}

impl UpdateOptions {
    pub fn scheduling(&self) -> Options {
        Options { k_star: self.k_star.into() }
    }

    /// The files to write, each with its option.
    pub fn outputs(&self) -> Vec<(&'static str, &Path)> {
        let outputs = [("--dot", &self.dot), ("--timeline", &self.timeline)].into_iter();
        outputs.filter_map(|(option, path)| Some((option, path.as_deref()?))).collect()
    }

    /// Reads the update. The topology that it names counts as an input even where a lab stands in
    /// for it.
    pub fn read(&self) -> Result<(UpdateFile, Vec<u8>)> {
        let bytes = source::read(&self.file)?;
        let file = UpdateFile::parse(&self.file.to_string_lossy(), &bytes)?;
        if let Some(name) = file.topology().filter(|name| Topology::builtin(name).is_none()) {
            overwrite::protect(&self.file.with_file_name("").join(name));
        }
        Ok((file, bytes))
    }
}

pub fn run(lab: &Lab, options: &UpdateOptions, output: Output) -> Result<()> {
    let ((file, bytes), fabric) = (options.read()?, options.servers.fabric.as_deref());
    warnings::report(of_update(options));
    let has_switches = fabric.is_some() || lab.supervisor().is_ok_and(|pid| pid.is_some());
    if options.simulate || (options.dry_run && !has_switches && file.topology().is_some()) {
        return simulate(&file, options, output);
    }
    lab.require_access()?;
    let site = Site::find(lab, fabric)?;
    check_outputs(options)?;
    run_live(&site, (&file, bytes), options, output)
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
    let job = UpdatePlan { network, update, installed, switch_delay };
    let outcome = job
        .simulate(options.scheduler, options.scheduling())
        .map_err(|refusal| file.locate(&refusal))?;
    options.draw_graph(&job)?;
    options.report(&job, &outcome, output)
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

#[derive(Serialize)]
struct Unfinished<'a> {
    finished: bool,
    #[serde(flatten)]
    progress: &'a Progress,
}

fn run_live(
    site: &Site,
    (file, bytes): (&UpdateFile, Vec<u8>),
    options: &UpdateOptions,
    output: Output,
) -> Result<()> {
    let prepared = Prepared::new(site, file)?;
    let Task { network, update, installed, .. } = prepared.after_set_up()?;
    let job = UpdatePlan { network, update, installed, switch_delay: prepared.delays };
    if options.dry_run {
        let plan = job
            .simulate(options.scheduler, options.scheduling())
            .map_err(|refusal| file.locate(&refusal))?;
        options.draw_graph(&job)?;
        return options.report(&job, &plan, output);
    }
    options.draw_graph(&job)?;
    let (file_name, kind) = (options.file.display().to_string(), options.scheduler);
    match (jobs::Job::Update { file_name, bytes, kind, options: options.scheduling() }).submit(site)
    {
        // Another update may have gone first, and changed which flows there are.
        (_, JobResult::Done(Some((update, outcome)))) => {
            options.report(&UpdatePlan { update, ..job }, &outcome, output)
        }
        (_, JobResult::Done(None)) => bail!("the controller gave no outcome"),
        (_, JobResult::Refused(message)) => bail!(BadInput(message)),
        (progress, JobResult::Failed(cause)) => {
            output.emit(&Unfinished { finished: false, progress: &progress }, |_| String::new())?;
            bail!("{}", progress.stopped_by(&cause))
        }
    }
}

impl UpdateOptions {
    /// Obeys `--dot`.
    fn draw_graph(&self, job: &UpdatePlan) -> Result<()> {
        let Some(path) = &self.dot else { return Ok(()) };
        let graph = Graph::new(&job.network, &job.update, &job.installed);
        let graph = graph.map_err(|refusal| BadInput(refusal.message))?;
        write(path, &graph.to_dot(&job.network, &job.update))
    }

    /// Prints the outcome, as a plan for `--dry-run`, and obeys `--timeline`.
    fn report(&self, job: &UpdatePlan, outcome: &Outcome, output: Output) -> Result<()> {
        let report = Report::new(job, outcome, self.scheduler, self.simulate, self.dry_run);
        if let Some(path) = &self.timeline {
            write(path, &timeline::draw(&job.network, &report))?;
        }
        output.emit(&report, Report::describe)
    }
}

fn write(path: &Path, text: &str) -> Result<()> {
    if let Err(error) = fs::write(path, text) {
        refuse!("cannot write {}: {error}", path.display());
    }
    Ok(())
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
