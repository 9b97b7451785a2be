//! Job arrays: submitting one with `sbatch`, and following its jobs with `squeue`.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::{Options, command, output};

/// The log is opened here, because Slurm would read a `%` in its folder's name as a pattern.
const SCRIPT: &str = r#"#!/bin/sh
stem=$1-$SLURM_ARRAY_TASK_ID
shift
exec "$@" "$SLURM_ARRAY_TASK_ID" >"$stem.log" 2>&1
"#;
/// Slurm's own default.
const USUAL_ARRAY_SIZE: usize = 1001;

/// Jobs that each have a whole node, and that run `PROGRAM COMMAND STEM INDEX` with the output in
/// `STEM-INDEX.log`.
pub struct Array<'a> {
    pub name: &'a str,
    pub size: usize,
    pub program: &'a Path,
    pub command: &'a str,
    pub stem: &'a Path,
    pub options: &'a Options,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub array: u64,
    pub index: usize,
    pub state: JobState,
    /// Empty until it has started.
    pub node: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum JobState {
    /// With Slurm's reason.
    Queued(String),
    Running,
    Completed,
    /// The job's own program failed.
    Failed,
    /// Slurm ended it. The text follows "its job".
    Ended(&'static str),
}

impl Array<'_> {
    /// Returns the array's id. It avoids `suspects`, unless the user has chosen nodes or no other
    /// node would do.
    pub fn submit(&self, suspects: &BTreeSet<String>) -> Result<u64> {
        let is_chosen = self.options.has("exclude", "x") || self.options.has("nodelist", "w");
        let list = Vec::from_iter(suspects.iter().cloned()).join(",");
        if !list.is_empty()
            && !is_chosen
            && let Ok(id) = self.sbatch(Some(format!("--exclude={list}")))
        {
            return Ok(id);
        }
        self.sbatch(None)
    }

    fn sbatch(&self, exclusion: Option<String>) -> Result<u64> {
        let script = self.stem.with_extension("sh");
        fs::write(&script, SCRIPT)?;
        let mut sbatch = command("sbatch");
        sbatch.arg("--output=/dev/null").args(&self.options.0).args(exclusion);
        sbatch.args(["--parsable", "--nodes=1", "--ntasks=1", "--exclusive", "--no-requeue"]);
        sbatch.args([format!("--job-name={}", self.name), format!("--array=0-{}", self.size - 1)]);
        sbatch.arg(script).args([self.stem, self.program, Path::new(self.command), self.stem]);
        let answer = output(&mut sbatch)?;
        let id = answer.lines().last().and_then(|line| line.split(';').next()?.parse().ok());
        id.with_context(|| format!("sbatch gave no job id, but {answer:?}"))
    }
}

pub fn max_array_size() -> usize {
    let config = output(command("scontrol").args(["show", "config"])).unwrap_or_default();
    let size = |line: &str| {
        line.strip_prefix("MaxArraySize")?
            .trim_matches([' ', '='])
            .parse()
            .ok()
            .filter(|&it| it > 0)
    };
    config.lines().find_map(size).unwrap_or(USUAL_ARRAY_SIZE)
}

/// The jobs of this name. Slurm forgets a job some minutes after its end.
pub fn jobs(name: &str) -> Result<Vec<Job>> {
    let mut squeue = command("squeue");
    squeue.args(["--noheader", "--all", "--array", "--states=all", "--format=%F|%K|%T|%N|%r"]);
    squeue.args([format!("--name={name}"), format!("--user={}", geteuid())]);
    Ok(output(&mut squeue)?.lines().filter_map(Job::parse).collect())
}

impl Job {
    fn parse(line: &str) -> Option<Self> {
        let [array, index, state, node, reason] =
            line.trim().splitn(5, '|').collect::<Vec<_>>().try_into().ok()?;
        let state = match state {
            "PENDING" | "REQUEUED" | "REQUEUE_HOLD" => JobState::Queued(reason.to_owned()),
            "COMPLETED" => JobState::Completed,
            "FAILED" => JobState::Failed,
            "CANCELLED" | "REVOKED" => JobState::Ended("was cancelled"),
            "NODE_FAIL" | "BOOT_FAIL" => JobState::Ended("lost its node"),
            "TIMEOUT" | "DEADLINE" => JobState::Ended("reached its time limit"),
            "OUT_OF_MEMORY" => JobState::Ended("ran out of memory"),
            "PREEMPTED" => JobState::Ended("was preempted"),
            _ => JobState::Running,
        };
        let (array, index) = (array.parse().ok()?, index.parse().ok()?);
        Some(Self { array, index, state, node: node.to_owned() })
    }

    pub fn is_over(&self) -> bool {
        !matches!(self.state, JobState::Queued(_) | JobState::Running)
    }
}

#[cfg(test)]
mod tests {
    use francis_control::random::Random;

    use super::*;

    #[test]
    fn a_line_of_squeue_is_read_or_passed_over() {
        let line = "812|17|NODE_FAIL|gpu-07|NodeDown";
        let (state, node) = (JobState::Ended("lost its node"), "gpu-07".to_owned());
        assert_eq!(Job::parse(line), Some(Job { array: 812, index: 17, state, node }));
        let waiting = Job::parse("812|0|PENDING||a|b\r").unwrap();
        assert_eq!(waiting.state, JobState::Queued("a|b".into()));
        assert_eq!(Job::parse("CLUSTER: other"), None);
        let mut random = Random::new(1);
        for _ in 0..2000 {
            let mut bytes = line.as_bytes().to_vec();
            bytes[random.below(line.len())] = random.below(256) as u8;
            let text = String::from_utf8_lossy(&bytes);
            assert!(Job::parse(&text).is_none() || text.matches('|').count() >= 4, "{text}");
        }
    }
}
