//! `francis run`.

use std::path::{Path, PathBuf, absolute};

use anyhow::{Result, ensure};
use clap::Args;
use francis_control::config::input::decode_text;
use serde_json::json;

use super::output::Output;
use super::script_parser;
use crate::experiment::script::campaign;
use crate::experiment::script::file::{Overrides, Script};
use crate::experiment::{Campaign, Span};
use crate::folder::Folder;
use crate::lab::source;
use crate::text::counted;
use crate::{machine, overwrite};

#[derive(Args)]
pub struct RunOptions {
    /// The experiment: see examples/experiments/
    pub file: PathBuf,
    /// Where to put the results [default: the first free run-N]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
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
}

pub fn run(options: &RunOptions, output: Output) -> Result<()> {
    let (name, bytes) = (options.file.to_string_lossy(), source::read(&options.file)?);
    // All that the file names is beside it, and its commands run there.
    let (here, file) = (std::env::current_dir()?, absolute(&options.file)?);
    let beside = file.parent().unwrap_or(Path::new("/"));
    std::env::set_current_dir(beside)?;
    let RunOptions { ref schemes, repeat, seed, duration, .. } = *options;
    let overrides = Overrides { schemes: schemes.clone(), repeat, seed, duration };
    let script = Script::parse(&name, &bytes, &overrides, script_parser::PARSER)?;
    let campaign = campaign(&script, decode_text(&name, &bytes)?)?;
    let out = options.out.as_ref().map(|out| here.join(out));
    check_outputs(&script, out.as_deref())?;
    crate::lab::warnings::report(
        script.warnings.iter().map(|warning| warning.clone().within(&name)),
    );
    if options.dry_run {
        return describe(&script, &campaign, output);
    }
    machine::require_root()?;
    machine::raise_file_limit()?;
    let folder = Folder::claim(out.as_deref(), &here.join("run").to_string_lossy())?;
    let results = campaign.run(
        &folder,
        |results| output.emit(&results.summary(), |_| results.table()),
        |spec| script.execute(spec, &folder),
    )?;
    let failures = results.runs.iter().flat_map(|run| run.failures()).count();
    ensure!(failures == 0, "{failures} of the events and commands failed");
    Ok(())
}

/// The events' files must replace no input, no result, and not each other. Every scheme has the
/// same events.
fn check_outputs(script: &Script, out: Option<&Path>) -> Result<()> {
    let results: Vec<_> = out.into_iter().flat_map(Folder::files).collect();
    let results = results.iter().filter(|path| !path.exists()).map(|path| ("--out", &**path));
    let of_events = script.schemes[0].1.iter().flat_map(|event| &event.outputs);
    let of_events = of_events.map(|(option, path)| (*option, &**path));
    overwrite::check(&results.chain(of_events).collect::<Vec<_>>())
}

fn describe(script: &Script, campaign: &Campaign, output: Output) -> Result<()> {
    let runs = campaign.schemes.len() * campaign.loads.len() * campaign.repeat as usize;
    output.emit(&json!({ "planned_runs": runs, "settings": campaign.settings }), |_| {
        let (schemes, length) = (campaign.schemes.join(", "), script.duration);
        format!("The file is sound: {} of {length:?}, under {schemes}.", counted(runs, "run"))
    })
}
