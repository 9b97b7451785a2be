//! What `francis fct` and `francis run` share: a fresh lab for each scheme, load and repeat.

use anyhow::{Result, ensure};
use francis_control::balancing::Balancer;
use serde_json::Value;

use super::results::{Load, Results, Run};
use crate::folder::Folder;
use crate::lab::{Lab, LabConfig, Plan, tcp, tcp_buffers};
use crate::text::counted;
use crate::{interrupt, machine, progress};

pub struct Campaign {
    /// The command's name. Its labs are named after it.
    pub name: &'static str,
    pub title: String,
    pub settings: Value,
    pub schemes: Vec<String>,
    pub loads: Vec<Load>,
    pub repeat: u32,
    pub seed: u64,
    /// What the user is told before the first run.
    pub notes: Vec<String>,
}

/// The lab, scheme, load and seed of one run.
pub struct RunSpec<'a> {
    pub lab: &'a Lab,
    /// The run's number, counted from 1.
    pub number: usize,
    pub scheme: usize,
    pub load: Load,
    pub seed: u64,
}

impl Campaign {
    /// Rewrites the folder's files after each run, and shows the results at the end. `run` gives `None` if the
    /// user has interrupted it.
    pub fn run(
        &self,
        folder: &Folder,
        show: impl FnOnce(&Results) -> Result<()>,
        run: impl Fn(&RunSpec<'_>) -> Result<Option<Run>>,
    ) -> Result<Results> {
        interrupt::listen()?;
        self.notes.iter().for_each(progress::report);
        let mut results = Results {
            title: self.title.clone(),
            settings: self.settings.clone(),
            planned_runs: self.schemes.len() * self.loads.len() * self.repeat as usize,
            runs: Vec::new(),
        };
        let ended = self.run_all(&mut results, folder, run);
        if !results.runs.is_empty() {
            show(&results)?;
            progress::report(format!(
                "The report is {}.",
                folder.path().join("report.html").display()
            ));
        }
        ended?;
        let (done, planned) = (results.runs.len(), results.planned_runs);
        ensure!(done == planned, "interrupted after {done} of {}", counted(planned, "run"));
        Ok(results)
    }

    /// Alternates the schemes, so that machine noise affects all alike and partial results compare.
    fn run_all(
        &self,
        results: &mut Results,
        folder: &Folder,
        run: impl Fn(&RunSpec<'_>) -> Result<Option<Run>>,
    ) -> Result<()> {
        let lab = &Lab::of_this_process(self.name);
        for repeat in 1..=self.repeat {
            let seed = self.seed.wrapping_add(u64::from(repeat) - 1);
            for &load in &self.loads {
                for (scheme, name) in self.schemes.iter().enumerate() {
                    let (number, planned) = (results.runs.len() + 1, results.planned_runs);
                    progress::report(format!(
                        "[{number}/{planned}] {}, repeat {repeat}",
                        load.after(name)
                    ));
                    let Some(run) = run(&RunSpec { lab, number, scheme, load, seed })? else {
                        return Ok(());
                    };
                    for warning in run.warning.iter().cloned().chain(run.failures()) {
                        progress::report(format!("  WARNING: {warning}"));
                    }
                    results.runs.push(Run { lb: name.clone(), repeat, seed, ..run });
                    folder.write(&results.files()?)?;
                }
            }
        }
        Ok(())
    }
}

/// The lab, and the congestion control of its generated flows. Each flow sets that for itself, which
/// root may do whatever namespaces are allowed to default to. The lab keeps the cores awake by
/// default, if this machine can.
pub fn plan_with_cc(options: LabConfig, lb: Balancer) -> Result<(Plan, String)> {
    let cc = options.cc.as_deref().unwrap_or("cubic").to_ascii_lowercase();
    tcp::check_available(&cc)?;
    let keep_awake = options.keep_awake.or_else(|| Some(machine::keep_awake().is_ok()));
    Ok((Plan::new(&LabConfig { cc: None, keep_awake, ..options }, lb)?, cc))
}

/// What [`plan_with_cc`] decided that the user did not ask for.
pub fn notes_on(plan: &Plan, options: &LabConfig) -> Vec<String> {
    let halts = (options.keep_awake.is_none() && !plan.keeps_awake).then(|| {
        "note: the cores cannot be kept awake, because /dev/cpu_dma_latency cannot be written. \
         Frames may be late, especially in a virtual machine"
            .to_owned()
    });
    halts.into_iter().chain(tcp_buffers::note(plan)).collect()
}

pub fn has_repeats<T: PartialEq>(list: &[T]) -> bool {
    list.iter().enumerate().any(|(index, item)| list[..index].contains(item))
}
