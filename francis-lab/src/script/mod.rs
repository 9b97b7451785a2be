//! `francis run`: an experiment from a file.

mod events;
mod file;
mod meter;
mod performance;
mod programs;
mod scheme;
mod syntax;
#[cfg(test)]
mod tests;
mod warnings;

use std::path::{Path, absolute};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use francis_control::input::decode_text;
use serde_json::{Map, Value, json};

use self::file::Script;
use crate::cli::RunOptions;
use crate::experiment::{Campaign, interrupt, settings};
use crate::folder::Folder;
use crate::lab::source;
use crate::output::{Output, counted};
use crate::{machine, overwrite};

pub fn run(options: &RunOptions, output: Output) -> Result<()> {
    let (name, bytes) = (options.file.to_string_lossy(), source::read(&options.file)?);
    // All that the file names is beside it, and its commands run there.
    let (here, file) = (std::env::current_dir()?, absolute(&options.file)?);
    let beside = file.parent().unwrap_or(Path::new("/"));
    std::env::set_current_dir(beside)?;
    let script = Script::parse(&name, &bytes, options)?;
    let campaign = campaign(&script, decode_text(&name, &bytes)?)?;
    let out = options.out.as_ref().map(|out| here.join(out));
    check_outputs(&script, out.as_deref())?;
    crate::warnings::print(script.warnings.iter().map(|warning| warning.clone().within(&name)));
    if options.dry_run {
        return describe(&script, &campaign, output);
    }
    machine::require_root()?;
    machine::raise_file_limit()?;
    let folder = Folder::claim(out.as_deref(), &here.join("run").to_string_lossy())?;
    let results = campaign.conduct(&folder, output, |turn| script.perform(turn, &folder))?;
    let mishaps = results.runs.iter().flat_map(|run| run.mishaps()).count();
    ensure!(mishaps == 0, "{mishaps} of the events and commands failed");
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

fn campaign(script: &Script, text: String) -> Result<Campaign> {
    let of_scheme = |(scheme, _): &(scheme::Scheme, _)| {
        let options = json!({ "options": scheme.options.join(" "), "host_cc": scheme.plan.tcp.cc });
        let lab = settings::of_lab(&scheme.plan, &scheme.layout, &scheme.cc);
        (scheme.name.clone(), settings::joined([options, lab]))
    };
    let workload = script.arrivals.as_ref().map(|(name, arrivals)| {
        let sizes = settings::of_workload(name, &arrivals.workload, arrivals.size_scale);
        settings::joined([sizes, json!({ "pattern": arrivals.pattern, "loads": script.loads })])
    });
    let own = json!({
        "file": text,
        "schemes": script.schemes.iter().map(of_scheme).collect::<Map<_, _>>(),
        "duration_s": script.duration.as_secs_f64(),
        "drain_s": script.drain.as_secs_f64(),
        "repeat": script.repeat,
        "seed": script.seed,
    });
    Ok(Campaign {
        name: "run",
        title: script.title.clone(),
        settings: settings::joined([settings::of_process()?, own, workload.unwrap_or(Value::Null)]),
        schemes: script.schemes.iter().map(|(scheme, _)| scheme.name.clone()).collect(),
        loads: script.loads.clone(),
        repeat: script.repeat,
        seed: script.seed,
    })
}

fn describe(script: &Script, campaign: &Campaign, output: Output) -> Result<()> {
    let runs = campaign.schemes.len() * campaign.loads.len() * campaign.repeat as usize;
    output.emit(&json!({ "planned_runs": runs, "settings": campaign.settings }), |_| {
        let (schemes, length) = (campaign.schemes.join(", "), script.duration);
        format!("The file is sound: {} of {length:?}, under {schemes}.", counted(runs, "run"))
    })
}

/// False if the user interrupted the wait.
fn wait_until(time: Instant) -> bool {
    while !interrupt::is_requested() && Instant::now() < time {
        sleep(time.saturating_duration_since(Instant::now()).min(Duration::from_millis(100)));
    }
    !interrupt::is_requested()
}
