//! What a Slurm job does on its node: it reads the user's command again, and makes one of its runs.
//!
//! The job starts as the user, and only the lab runs as root. Root often cannot write to a shared
//! file system, so it writes to a folder of the node, which the user's process then copies.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, BufRead, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use francis_control::config::dilation::Dilation;
use nix::sys::signal::{Signal, raise};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::experiment::campaign::{Campaign, Experiment};
use crate::experiment::results::Run;
use crate::experiment::settings::differences_between_nodes;
use crate::folder::{self, Folder};
use crate::lab::{checks, isolation};
use crate::machine::Machine;
use crate::slurm::{self, Program};
use crate::{input, interrupt, machine};

/// The hidden commands that call [`launch`], and that read a [`Task`] as root.
pub const JOB_COMMAND: &str = "slurm-job";
pub const TASK_COMMAND: &str = "slurm-run";
/// The file in which a check leaves its [`Checked`].
pub const CHECKED: &str = "checked.json";

/// The user's command, as it was when it was typed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Submission {
    pub directory: OsString,
    pub words: Vec<OsString>,
    pub program: Program,
    /// The SHA-256 of each file that it read.
    pub inputs: BTreeMap<String, String>,
}

/// What one job array does.
#[derive(Serialize, Deserialize)]
pub struct Order {
    pub submission: Submission,
    /// The factor for `dilate: auto`, unless the node is to choose it.
    pub auto: Option<Dilation>,
    /// The settings that the check found. With none, the one job is the check.
    pub settings: Option<Value>,
    /// For each job, the index of its run.
    pub runs: Vec<usize>,
}

/// What the check reports: the experiment as a node sees it.
#[derive(Serialize, Deserialize)]
pub struct Checked {
    pub settings: Value,
    pub notes: Vec<String>,
    pub auto: Option<Dilation>,
}

/// One job of an order, on its node.
#[derive(Serialize, Deserialize)]
pub struct Task {
    pub order: Order,
    index: usize,
    node: String,
    /// The folder for its results.
    scratch: PathBuf,
}

/// Where the job `index` of the array with this stem leaves its results.
pub fn results_of(stem: &Path, index: usize) -> PathBuf {
    let mut name = stem.as_os_str().to_owned();
    name.push(format!("-{index}"));
    name.into()
}

/// Does one job of the order in `STEM.json`. The results appear whole, or not at all.
pub fn launch(stem: &Path, index: usize) -> Result<()> {
    interrupt::listen()?;
    let order = serde_json::from_slice(&fs::read(stem.with_extension("json"))?)?;
    let scratch = tempfile::Builder::new().prefix("francis-").tempdir()?;
    let node = env::var("SLURMD_NODENAME").context("only Slurm starts this command")?;
    let task = Task { order, index, node, scratch: scratch.path().to_owned() };
    task.order.submission.program.check()?;
    let mut child = slurm::as_root()?.arg(TASK_COMMAND).stdin(Stdio::piped()).spawn()?;
    // The pipe stays open, so that the task knows if this process dies.
    let mut pipe = child.stdin.take().context("no pipe")?;
    writeln!(pipe, "{}", serde_json::to_string(&task)?)?;
    let status = child.wait()?;
    ensure!(!interrupt::is_requested(), "interrupted");
    if !status.success() {
        ensure!(status.code().is_some(), "the run was ended by {status}");
        // The task has written its error to the log.
        drop(scratch);
        std::process::exit(1);
    }
    let results = results_of(stem, index);
    let draft = results.with_extension("draft");
    let copied = folder::copy(scratch.path(), &draft).and_then(|()| fs::rename(&draft, &results));
    copied.with_context(|| format!("cannot write {}", results.display()))
}

impl Task {
    /// Reads the task from standard input, and moves to the folder in which the user typed the command.
    pub fn receive() -> Result<Self> {
        let line =
            io::stdin().lock().lines().next().context("only Slurm starts this command")??;
        let mut task: Self = serde_json::from_str(&line)?;
        task.scratch = isolation::enter_with(&task.scratch)?;
        let directory = Path::new(&task.order.submission.directory);
        env::set_current_dir(directory).with_context(|| {
            format!("root cannot enter {} (work in a shared folder)", directory.display())
        })?;
        machine::raise_file_limit()?;
        thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            raise(Signal::SIGTERM)
        });
        Ok(task)
    }

    /// `campaign` is that of the user's command as this node reads it, at the factor `auto`.
    pub fn perform(
        &self,
        experiment: &impl Experiment,
        campaign: &Campaign,
        auto: Option<Dilation>,
    ) -> Result<()> {
        let (then, now) = (&self.order.submission.inputs, input::digests()?);
        let changed = then.keys().find(|name| now.get(*name) != then.get(*name));
        ensure!(
            changed.is_none(),
            "{} has changed since the experiment was submitted, or is another file on this node",
            changed.cloned().unwrap_or_default()
        );
        let Some(settings) = &self.order.settings else { return self.check(campaign, auto) };
        let changed = Vec::from_iter(differences_between_nodes(settings, &campaign.settings));
        ensure!(
            changed.is_empty(),
            "this node would run the experiment with another `{}` (set it yourself, or choose \
             equal nodes)",
            changed.join("`, `")
        );
        let index = *self.order.runs.get(self.index).context("the array has no such job")?;
        interrupt::listen()?;
        let folder = Folder::claim(Some(&self.scratch), "")?;
        let run = campaign.execute(experiment, index, &folder)?.context("interrupted")?;
        let mut results = campaign.results(None)?;
        let (node, machine) = (Some(self.node.clone()), Some(Machine::this()?));
        results.runs.push(Run { node, machine, ..run });
        folder.write(&results.data_files()?)?;
        folder::give_all_to_user(folder.path());
        Ok(())
    }

    fn check(&self, campaign: &Campaign, auto: Option<Dilation>) -> Result<()> {
        let causes = checks::causes();
        ensure!(causes.is_empty(), "this node cannot run a lab{causes}");
        let (settings, notes) = (campaign.settings.clone(), campaign.notes.clone());
        let file = self.scratch.join(CHECKED);
        fs::write(&file, serde_json::to_vec(&Checked { settings, notes, auto })?)?;
        folder::give_to_user(&file);
        Ok(())
    }
}
