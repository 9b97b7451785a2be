//! The user's own commands, each in a shell on its host, with its output in a log.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, ExitStatus, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::syntax::CommandEntry;
use crate::experiment::results::trace::CommandRecord;
use crate::experiment::{Clock, RunSpec};
use crate::folder::{COMMANDS, Folder, give_all_to_user, give_to_user};
use crate::interrupt;
use crate::lab::launch::own_binary;

const POLL: Duration = Duration::from_millis(5);
/// From SIGINT, on which programs such as ping and iperf3 print their summaries, to SIGKILL.
const GRACE: Duration = Duration::from_secs(1);

pub struct Programs<'a> {
    spec: &'a RunSpec<'a>,
    scheme: &'a str,
    /// This run's log folder: relative to the results' folder, and as a whole path.
    name: String,
    directory: PathBuf,
    all: Vec<Program<'a>>,
}

struct Program<'a> {
    entry: &'a CommandEntry,
    /// The process and its start time. It leads a process group.
    child: Option<(Child, Instant)>,
    /// The exit status, and how long the program ran.
    end: Option<(ExitStatus, Duration)>,
}

impl<'a> Programs<'a> {
    pub fn new(
        entries: &'a [CommandEntry],
        spec: &'a RunSpec<'a>,
        scheme: &'a str,
        folder: &Folder,
    ) -> Result<Self> {
        let name = format!("{COMMANDS}/{}", spec.number);
        let directory = folder.path().join(&name);
        if !entries.is_empty() {
            fs::create_dir_all(&directory)?;
            directory.ancestors().take(2).for_each(give_to_user);
        }
        let all = entries.iter().map(|entry| Program { entry, child: None, end: None }).collect();
        Ok(Self { spec, scheme, name, directory, all })
    }

    /// Starts each at its time. Returns when all but the background ones have ended, or at `limit`.
    pub fn run(&mut self, clock: Clock, limit: Duration) -> Result<()> {
        interrupt::wait_until(clock.start);
        while clock.now() < limit && !interrupt::is_requested() {
            for index in 0..self.all.len() {
                if self.all[index].child.is_none() && self.all[index].entry.at.0 <= clock.now() {
                    self.all[index].child = Some((self.spawn(index)?, Instant::now()));
                }
                self.all[index].poll();
            }
            let is_done =
                |it: &Program| it.end.is_some() || it.entry.background && it.child.is_some();
            if self.all.iter().all(is_done) {
                break;
            }
            sleep(POLL);
        }
        Ok(())
    }

    /// Stops those that still run.
    pub fn finish(mut self) -> Vec<CommandRecord> {
        self.all.iter_mut().for_each(Program::poll);
        let exits = (0..self.all.len()).map(|index| self.exit(index)).collect();
        self.stop();
        give_all_to_user(&self.directory);
        exits
    }

    fn log(&self, index: usize) -> String {
        format!("{}-{}.log", index + 1, self.all[index].entry.host)
    }

    fn spawn(&self, index: usize) -> Result<Child> {
        let CommandEntry { host, run, .. } = self.all[index].entry;
        let log = File::create(self.directory.join(self.log(index)))?;
        let mut command = own_binary();
        command.args(["exec", "--lab", &self.spec.lab.to_string(), host, "--", "sh", "-c", run]);
        command.env("FRANCIS_OUT", &self.directory).env("FRANCIS_SCHEME", self.scheme);
        command.env("FRANCIS_SEED", self.spec.seed.to_string());
        command.env("FRANCIS_DILATE", self.spec.planned.dilation.to_string());
        command.envs(self.spec.planned.sweep.iter().map(|(_, it)| ("FRANCIS_SWEEP", &it.value)));
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).process_group(0);
        command.spawn().with_context(|| format!("cannot start `{run}`"))
    }

    fn exit(&self, index: usize) -> CommandRecord {
        let Program { entry, child, end } = &self.all[index];
        let log = format!("{}/{}", self.name, self.log(index));
        let error = match end {
            Some((status, _)) => (!status.success()).then(|| format!("{status} (see {log})")),
            None => (!entry.background).then(|| {
                "it still ran at the end (raise `drain`, or give `background: true`)".into()
            }),
        };
        let so_far = child.as_ref().map(|(_, started)| started.elapsed());
        CommandRecord {
            host: entry.host.clone(),
            run: entry.run.clone(),
            log,
            exit_code: end.and_then(|(status, _)| status.code()),
            seconds: end.map(|(_, took)| took).or(so_far).unwrap_or_default().as_secs_f64(),
            error,
        }
    }

    /// Ends the process groups. A process that has left its group ends with the lab.
    fn stop(&mut self) {
        for signal in [Signal::SIGINT, Signal::SIGKILL] {
            let deadline = Instant::now() + GRACE;
            for child in self.all.iter().filter_map(Program::running) {
                let _ = killpg(Pid::from_raw(child.id() as i32), signal);
            }
            while self.all.iter().any(|it| it.running().is_some()) && Instant::now() < deadline {
                sleep(POLL);
                self.all.iter_mut().for_each(Program::poll);
            }
        }
    }
}

impl Drop for Programs<'_> {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Program<'_> {
    fn poll(&mut self) {
        if let (Some((child, started)), None) = (&mut self.child, self.end) {
            self.end = child.try_wait().ok().flatten().map(|status| (status, started.elapsed()));
        }
    }

    fn running(&self) -> Option<&Child> {
        self.child.as_ref().filter(|_| self.end.is_none()).map(|(child, _)| child)
    }
}
