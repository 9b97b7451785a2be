//! Several nodes at once: getting them with `salloc`, and starting programs on them with `srun`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::{Options, cancel, cannot_start, command, output};

/// The job lasts as long as this script, and so until its standard input closes.
const SCRIPT: &str = r#"echo "$SLURM_JOB_ID $SLURM_JOB_NODELIST"; exec cat"#;
/// After this long in the queue, the user is told.
const QUIET_WAIT: Duration = Duration::from_secs(2);
/// Slurm keeps a job with one of these reasons, though only an administrator could make it start.
const ENDLESS: [&str; 3] = ["PartitionNodeLimit", "PartitionTimeLimit", "PartitionConfig"];

/// Whole nodes, which are given back when this is dropped or the process dies.
pub struct Allocation {
    pub job: u64,
    /// Each node's name, and the host name or address by which Slurm reaches it.
    pub nodes: Vec<(String, String)>,
    name: String,
    salloc: Child,
}

impl Allocation {
    /// Waits in the queue for as long as `keeps_waiting` says. Once, when the wait has become long,
    /// that is given Slurm's reason.
    pub fn request(
        name: &str,
        nodes: usize,
        options: &Options,
        log: &Path,
        keeps_waiting: impl Fn(Option<&str>) -> bool,
    ) -> Result<Self> {
        let mut salloc = command("salloc");
        // With --no-kill, the job outlives the failure of one node.
        salloc.args(&options.0).args(["--exclusive", "--no-kill", "--no-bell"]);
        salloc.args([format!("--nodes={nodes}"), format!("--job-name={name}")]);
        salloc.args(["sh", "-c", SCRIPT]);
        salloc.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(log)?);
        let salloc = salloc.spawn().map_err(|error| cannot_start(&salloc, &error))?;
        let mut allocation = Self { job: 0, nodes: Vec::new(), name: name.to_owned(), salloc };
        let lines = BufReader::new(allocation.salloc.stdout.take().context("no pipe")?).lines();
        let (sender, granted) = mpsc::channel();
        thread::spawn(move || lines.map_while(Result::ok).try_for_each(|it| sender.send(it)));
        let mut tells_at = Some(Instant::now() + QUIET_WAIT);
        let line = loop {
            match granted.recv_timeout(Duration::from_millis(50)) {
                Ok(line) => break line,
                Err(RecvTimeoutError::Timeout) => {
                    let reason =
                        tells_at.take_if(|time| *time <= Instant::now()).map(|_| reason(name));
                    if let Some(reason) = reason.as_ref().filter(|it| ENDLESS.contains(&&it[..])) {
                        bail!(
                            "Slurm did not give {nodes} nodes: the job is beyond its partition's \
                             limits ({reason})"
                        );
                    }
                    ensure!(keeps_waiting(reason.as_deref()), "interrupted");
                }
                Err(RecvTimeoutError::Disconnected) => {
                    let said = fs::read_to_string(log)?.trim().replace('\n', "; ");
                    bail!("Slurm did not give {nodes} nodes: {said}");
                }
            }
        };
        let (job, list) = line.split_once(' ').context("salloc named no job")?;
        (allocation.job, allocation.nodes) = (job.parse()?, addresses(list)?);
        ensure!(allocation.nodes.len() == nodes, "Slurm gave the nodes {list}, and not {nodes}");
        Ok(allocation)
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        let _ = cancel(&self.name);
        let _ = self.salloc.kill().and_then(|()| self.salloc.wait());
    }
}

/// Why the job of this name waits.
fn reason(name: &str) -> String {
    let mut squeue = command("squeue");
    squeue.args(["--noheader", "--all", "--format=%r", &format!("--name={name}")]);
    output(&mut squeue).map_or_else(|error| format!("{error:#}"), |text| text.trim().to_owned())
}

/// `list` is in Slurm's short form, such as `node[1-4]`.
fn addresses(list: &str) -> Result<Vec<(String, String)>> {
    let text = output(command("scontrol").args(["--oneliner", "show", "node", list]))?;
    let node = |line: &str| {
        let field = |key| line.split(' ').find_map(|word| word.strip_prefix(key));
        let name = field("NodeName=")?;
        Some((name.to_owned(), field("NodeAddr=").unwrap_or(name).to_owned()))
    };
    Ok(text.lines().filter_map(node).collect())
}

/// `srun` for one task on a node of `job`, beside its other tasks. The caller adds the program.
pub fn step(job: u64, node: &str) -> Command {
    let mut srun = Command::new("srun");
    srun.args([format!("--jobid={job}"), format!("--nodelist={node}")]);
    srun.args(["--nodes=1", "--ntasks=1", "--overlap", "--whole", "--mpi=none"]);
    srun
}
