//! `francis run`.

use std::path::{Path, PathBuf, absolute};

use anyhow::{Result, ensure};
use clap::Args;
use francis_control::config::dilation::Dilation;
use francis_control::config::input::decode_text;
use serde_json::json;

use super::options::SlurmOptions;
use super::output::Output;
use super::script_parser;
use crate::experiment::batch::task::Task;
use crate::experiment::script::ExperimentFile;
use crate::experiment::script::file::{Overrides, Script};
use crate::experiment::{Campaign, Destination, Prepared, Span};
use crate::failure::refuse;
use crate::folder::Folder;
use crate::lab::source;
use crate::lab::warnings::{self, Warning, in_all};
use crate::overwrite;
use crate::text::counted;

#[derive(Args)]
pub struct RunOptions {
    /// The experiment: see examples/experiments/
    pub file: PathBuf,
    /// Where to put the results [default: the first free run-N]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Go on with an interrupted experiment, in --out or else in the last run-N
    #[arg(long)]
    pub resume: bool,
    /// Only check the file, and say what it would run; needs no root
    #[arg(long)]
    pub dry_run: bool,
    /// Run only these of the file's schemes
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    pub schemes: Vec<String>,
    /// In place of the file's
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub repeat: Option<u32>,
    /// In place of the file's
    #[arg(long)]
    pub seed: Option<u64>,
    /// In place of the file's
    #[arg(long, value_name = "TIME")]
    pub duration: Option<Span>,
    #[command(flatten)]
    pub slurm: SlurmOptions,
}

pub fn run(options: &RunOptions, output: Output) -> Result<()> {
    let (name, here) = (options.file.to_string_lossy(), std::env::current_dir()?);
    let cluster = options.slurm.cluster()?;
    let prepare = open(options)?;
    let prepared = Prepared::new(&prepare)?;
    let (scripts, out) =
        (&prepared.experiment.scripts, options.out.as_ref().map(|it| here.join(it)));
    check_outputs(&scripts[0], out.as_deref(), cluster.is_some())?;
    warnings::report(warnings_of(scripts).into_iter().map(|warning| warning.within(&name)));
    if options.dry_run {
        return describe(&scripts[0], &prepared.campaign, output);
    }
    let stem = &here.join("run").to_string_lossy().into_owned();
    let (out, cluster) = (out.as_deref(), cluster.as_ref());
    let destination = Destination { out, stem, resume: options.resume, cluster };
    let results = prepared
        .run(destination, |results| output.emit(&results.summary(), |_| results.table()))?;
    let failures = results.runs.iter().flat_map(|run| run.failures()).count();
    ensure!(failures == 0, "{failures} of the events and commands failed");
    Ok(())
}

pub fn perform(options: &RunOptions, task: &Task) -> Result<()> {
    Prepared::perform(&open(options)?, task)
}

/// Reads the file, and returns what makes an experiment of it. It moves to the file's folder, since
/// all that the file names is beside it, and its commands run there.
fn open(options: &RunOptions) -> Result<impl Fn(Option<Dilation>) -> Result<ExperimentFile>> {
    let (name, bytes) = (options.file.to_string_lossy(), source::read(&options.file)?);
    std::env::set_current_dir(absolute(&options.file)?.parent().unwrap_or(Path::new("/")))?;
    let RunOptions { ref schemes, repeat, seed, duration, .. } = *options;
    Ok(move |auto_dilation| {
        let overrides =
            Overrides { schemes: schemes.clone(), repeat, seed, duration, auto_dilation };
        let scripts = Script::parse(&name, &bytes, &overrides, script_parser::PARSER)?;
        Ok(ExperimentFile { text: decode_text(&name, &bytes)?, scripts })
    })
}

/// A setting that has an effect at some value of a sweep is not warned of.
fn warnings_of(scripts: &[Script]) -> Vec<Warning> {
    let lists: Vec<_> = scripts.iter().map(|script| script.warnings.clone()).collect();
    let others = lists.concat().into_iter().filter(|warning| !warning.is_no_effect());
    in_all(&lists).into_iter().chain(others).collect()
}

/// The events' files must replace no input, no result, and not each other. Every scheme has the
/// same events.
fn check_outputs(script: &Script, out: Option<&Path>, is_on_cluster: bool) -> Result<()> {
    let results: Vec<_> = out.into_iter().flat_map(Folder::files).collect();
    let results = results.iter().filter(|path| !path.exists()).map(|path| ("--out", &**path));
    let of_events = script.schemes[0].1.iter().flat_map(|event| &event.outputs);
    let of_events = of_events.map(|(option, path)| (*option, &**path));
    if let Some((option, path)) = of_events.clone().next().filter(|_| is_on_cluster) {
        refuse!(
            "with --slurm, several runs would write {} at once (leave out the event's {option})",
            path.display()
        );
    }
    overwrite::check(&results.chain(of_events).collect::<Vec<_>>())
}

fn describe(script: &Script, campaign: &Campaign, output: Output) -> Result<()> {
    let runs = campaign.planned_runs();
    output.emit(&json!({ "planned_runs": runs, "settings": campaign.settings }), |_| {
        let schemes: Vec<&str> = script.schemes.iter().map(|(it, _)| it.name.as_str()).collect();
        let (runs, length) = (counted(runs, "run"), script.timing.duration);
        let wall_time = campaign.wall_time(&[]).unwrap_or_default();
        format!(
            "The file is sound: {runs} of {length:?}, under {}.\n{wall_time}",
            schemes.join(", ")
        )
    })
}
