//! What `francis fct` and `francis run` share: a fresh lab for each scheme, condition and repeat.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use francis_control::balancing::Balancer;
use francis_control::config::dilation::Dilation;
use serde_json::{Value, json};

use super::fit::{Sizing, forecast, least_dilation};
use super::results::{Condition, Load, Results, Run, SizeClasses, SweepValue};
use super::settings::{self, differences};
use crate::failure::refuse;
use crate::folder::{self, Folder};
use crate::lab::config::DilationChoice;
use crate::lab::{Lab, LabConfig, Plan, tcp, tcp_buffers};
use crate::text::{counted, roughly};
use crate::{machine, progress};

/// The setting under which results record the factor that `auto` chose.
pub const AUTO_DILATE: &str = "auto_dilate";
/// About how long a lab takes to come up and to go down, for each switch.
const SETUP_PER_SWITCH: Duration = Duration::from_millis(120);

pub trait Experiment {
    fn campaign(&self) -> Result<Campaign>;

    /// `None` if the user interrupted it.
    fn execute(&self, spec: &RunSpec<'_>, folder: &Folder) -> Result<Option<Run>>;
}

pub struct Campaign {
    /// The command's name. Its labs are named after it.
    pub name: &'static str,
    pub title: String,
    pub settings: Value,
    pub size_classes: SizeClasses,
    /// The runs of one repeat. The schemes alternate, so that machine noise affects all alike and
    /// partial results compare.
    pub round: Vec<PlannedRun>,
    pub repeat: u32,
    pub seed: u64,
    /// What the user is told before the first run.
    pub notes: Vec<String>,
    /// The factor that the model gives for `dilate: auto`, if that is still to be chosen.
    pub least_dilation: Option<Dilation>,
}

#[derive(Clone)]
pub struct PlannedRun {
    /// The scheme's place among all, and its name.
    pub scheme: (usize, String),
    pub load: Load,
    /// The swept value's place among all, and the value.
    pub sweep: Option<(usize, SweepValue)>,
    pub dilation: Dilation,
    /// The least and the most time of the wall clock that it takes.
    pub length: [Duration; 2],
}

/// One run, and the lab that it uses.
pub struct RunSpec<'a> {
    pub lab: &'a Lab,
    /// The run's place in the experiment, counted from 1.
    pub number: usize,
    pub planned: &'a PlannedRun,
    pub seed: u64,
}

pub enum End {
    Complete,
    Interrupted,
    /// A run of the first repeat overloaded the machine, and needs this factor.
    Overloaded(Dilation),
}

impl PlannedRun {
    /// `length` is in the network's time.
    pub fn new(scheme: (usize, String), load: Load, plan: &Plan, length: [Duration; 2]) -> Self {
        let setup = SETUP_PER_SWITCH * plan.switches.len() as u32;
        let length = length.map(|time| plan.dilation.to_wall(time) + setup);
        Self { scheme, load, sweep: None, dilation: plan.dilation, length }
    }

    fn condition(&self) -> Condition<'_> {
        Condition { load: self.load, sweep: self.sweep.as_ref().map(|(_, value)| value) }
    }

    fn name(&self) -> String {
        self.condition().after(&self.scheme.1)
    }

    fn is(&self, run: &Run) -> bool {
        run.lb == self.scheme.1 && run.condition() == self.condition()
    }
}

impl Campaign {
    pub fn new(
        name: &'static str,
        title: String,
        settings: Value,
        repeat: u32,
        seed: u64,
    ) -> Result<Self> {
        let own = json!({ "repeat": repeat, "seed": seed });
        let settings = settings::joined([settings::of_process()?, settings, own]);
        let (size_classes, round, notes, least_dilation) = Default::default();
        Ok(Self { name, title, settings, size_classes, round, repeat, seed, notes, least_dilation })
    }

    /// Sets the runs of one repeat, each with its lab's settings and its traffic.
    pub fn with_round(mut self, runs: Vec<(PlannedRun, &LabConfig, Sizing<'_>)>) -> Result<Self> {
        for (_, options, sizing) in &runs {
            for note in notes_on(sizing.plan, options) {
                if !self.notes.contains(&note) {
                    self.notes.push(note);
                }
            }
            if options.dilate == DilationChoice::Auto {
                let least = least_dilation(sizing, options)?;
                self.least_dilation = self.least_dilation.max(Some(least));
            }
        }
        self.round = runs.iter().map(|(planned, ..)| planned.clone()).collect();
        self.notes.extend(forecast(runs.into_iter().map(|(it, _, sizing)| (it.name(), sizing))));
        Ok(self)
    }

    pub fn planned_runs(&self) -> usize {
        self.round.len() * self.repeat as usize
    }

    /// The results so far: none, or those of an earlier attempt at this same experiment.
    pub fn results(&self, earlier: Option<Results>) -> Result<Results> {
        if let Some(earlier) = &earlier {
            let changed = Vec::from_iter(differences(&earlier.settings, &self.settings));
            if !changed.is_empty() {
                refuse!(
                    "the stored results are of another experiment, which differs in `{}` (use the \
                     same settings, or another --out)",
                    changed.join("`, `")
                );
            }
            if earlier.runs.iter().any(|run| self.index_of(run).is_none()) {
                refuse!("the stored results have runs that this command has not (raise --repeat)");
            }
        }
        Ok(Results {
            title: self.title.clone(),
            settings: self.settings.clone(),
            planned_runs: self.planned_runs(),
            size_classes: self.size_classes.clone(),
            runs: earlier.map(|earlier| earlier.runs).unwrap_or_default(),
            missing: Vec::new(),
        })
    }

    /// The run with this index, and the number of its repeat. Indices go round by round, from 0.
    fn planned(&self, index: usize) -> (&PlannedRun, u32) {
        (&self.round[index % self.round.len()], (index / self.round.len()) as u32 + 1)
    }

    pub fn index_of(&self, run: &Run) -> Option<usize> {
        let place = self.round.iter().position(|planned| planned.is(run))?;
        let round = run.repeat.checked_sub(1).filter(|&round| round < self.repeat)?;
        Some(round as usize * self.round.len() + place)
    }

    pub fn name_of(&self, index: usize) -> String {
        let (planned, repeat) = self.planned(index);
        format!("{}, repeat {repeat}", planned.name())
    }

    /// The indices of the runs that are not `done`.
    pub fn pending(&self, done: &[Run]) -> Vec<usize> {
        let done: BTreeSet<usize> = done.iter().filter_map(|run| self.index_of(run)).collect();
        (0..self.planned_runs()).filter(|index| !done.contains(index)).collect()
    }

    /// How long the runs that are not `done` will take, if any of them is dilated.
    pub fn wall_time(&self, done: &[Run]) -> Option<String> {
        let pending = self.pending(done);
        let missing = || pending.iter().map(|&index| self.planned(index).0);
        let factor = missing().map(|it| it.dilation).max().filter(|it| !it.is_none())?;
        let total = |end: usize| roughly(missing().map(|planned| planned.length[end]).sum());
        Some(format!(
            "At a dilation of {factor}, {} will take at least {} of the wall clock, and up to {} if \
             flows are slow to finish.",
            counted(missing().count(), "run"),
            total(0),
            total(1)
        ))
    }

    /// Adds the missing runs to `results`, and rewrites the folder's files after each. It stops at
    /// a run that needs a dilation above `ceiling`.
    pub fn run(
        &self,
        experiment: &impl Experiment,
        results: &mut Results,
        folder: &Folder,
        ceiling: Dilation,
    ) -> Result<End> {
        let began = Instant::now();
        self.notes.iter().cloned().chain(self.wall_time(&results.runs)).for_each(progress::report);
        for index in self.pending(&results.runs) {
            let (number, all) = (results.runs.len() + 1, results.planned_runs);
            let wall = match self.planned(index).0.dilation.is_none() {
                true => String::new(),
                false => format!(" ({} of the wall clock so far)", roughly(began.elapsed())),
            };
            progress::report(format!("[{number}/{all}] {}{wall}", self.name_of(index)));
            let Some(run) = self.execute(experiment, index, folder)? else {
                return Ok(End::Interrupted);
            };
            if let Some(needed) = run.needed_dilation().filter(|&it| it > ceiling) {
                return Ok(End::Overloaded(needed));
            }
            self.add(run, results);
            folder.write(&results.files()?)?;
        }
        Ok(End::Complete)
    }

    /// Makes one run on this machine. `None` if the user interrupted it.
    pub fn execute(
        &self,
        experiment: &impl Experiment,
        index: usize,
        folder: &Folder,
    ) -> Result<Option<Run>> {
        let ((planned, repeat), lab) = (self.planned(index), &Lab::of_this_process(self.name));
        let seed = self.seed.wrapping_add(u64::from(repeat) - 1);
        let run = experiment.execute(&RunSpec { lab, number: index + 1, planned, seed }, folder)?;
        let (lb, sweep) = (planned.scheme.1.clone(), planned.condition().sweep.cloned());
        Ok(run.map(|run| Run { lb, sweep, repeat, seed, ..run }))
    }

    /// Reports the run's warnings, and puts it in its planned place, since the first scheme is the
    /// baseline.
    pub fn add(&self, run: Run, results: &mut Results) {
        for warning in run.warning.iter().cloned().chain(run.failures()) {
            progress::report(format!("  WARNING: {warning}"));
        }
        results.runs.push(run);
        results.runs.sort_by_cached_key(|run| self.index_of(run));
    }
}

pub fn read_results(path: &Path) -> Result<Results> {
    Results::read(|name| Ok(folder::read(&path.join(name))?.map(std::io::Cursor::new)))
        .with_context(|| path.display().to_string())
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
fn notes_on(plan: &Plan, options: &LabConfig) -> Vec<String> {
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
