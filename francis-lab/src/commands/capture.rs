//! `francis capture` and `francis dissector`.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use clap::Args;
use francis_switch::lock::Lock;

use super::output::Output;
use crate::experiment::Span;
use crate::failure::refuse;
use crate::folder::give_to_user;
use crate::lab::cluster::enter;
use crate::lab::{Lab, standalone};
use crate::observe::capture::file::PcapFile;
use crate::observe::capture::target::Target;
use crate::observe::capture::{Recorder, Report};
use crate::text::counted;
use crate::{interrupt, slurm};

#[derive(Args)]
#[command(after_help = "\
It runs until Ctrl-C, a limit, or the end of the lab.

Examples:
  sudo francis capture edge0 agg0 -w edge0.pcapng
  sudo francis capture core0 -w - | wireshark -k -i -
  francis dissector > ~/.local/lib/wireshark/plugins/francis.lua")]
pub struct CaptureOptions {
    /// A switch of the lab, a stand-alone switch, or a host, for its link
    pub node: String,
    /// Each an interface such as p2, or the node at its far end [default: all]
    pub ports: Vec<String>,
    /// The pcapng file, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    pub write: PathBuf,
    /// Stop after this many frames
    #[arg(short, long, value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "TIME")]
    pub duration: Option<Span>,
    /// Keep this much of each frame
    #[arg(short, long, value_name = "BYTES", default_value_t = u16::MAX, value_parser = clap::value_parser!(u16).range(14..))]
    pub snap_length: u16,
}

/// The Lua dissector for Wireshark and tshark.
pub const DISSECTOR: &str = include_str!("../../../packaging/francis.lua");

pub fn run(lab: &Lab, options: &CaptureOptions, output: Output) -> Result<()> {
    let is_piped = options.write.as_os_str() == "-";
    if is_piped && output.json {
        refuse!("--json and -w - would share standard output (write to a file)");
    }
    if lab.is_spread() && standalone(lab, &options.node).is_none() {
        return capture_on_node(lab, options, output);
    }
    let target = Target::find(lab, &options.node, &options.ports)?;
    let Some(_lock) = Lock::try_take(&target.directory.join("capture.lock"))? else {
        bail!("{} is being captured already (one capture can take several ports)", target.switch);
    };
    let maps = target.maps().with_context(|| format!("{} does not answer", target.switch))?;
    // Before the copying starts, since a named pipe waits here for its reader.
    let mut file = PcapFile::create(open(&options.write)?, &target, options.snap_length)?;
    interrupt::listen()?;
    let mut recorder = Recorder::start(&target, maps, options.snap_length)?;
    eprintln!("Capturing on {} of {}.", counted(target.ports.len(), "port"), target.switch);
    match recorder.record(&mut file, options.count, options.duration.map(|limit| limit.0)) {
        // The viewer was closed.
        Err(error) if is_broken_pipe(&error) => {}
        result => result.with_context(|| format!("capturing to {}", options.write.display()))?,
    }
    let Report { frames, missed } = recorder.report;
    let advice = format!(" It missed {missed} more (try --snap-length 128, or fewer ports).");
    let advice = if missed > 0 { &advice } else { "" };
    eprintln!("Captured {}.{advice}", counted(frames as usize, "frame"));
    output.emit(&recorder.report, |_| String::new())
}

/// This process becomes the `srun` of a capture on the switch's own node, which writes to our file.
fn capture_on_node(lab: &Lab, options: &CaptureOptions, output: Output) -> Result<()> {
    if output.json {
        refuse!("a capture on a Slurm node has no --json, since its frames take the way back");
    }
    let state = lab.state()?;
    let part = state.plan.placement.part_of(state.plan.switch_of(state.plan.node(&options.node)?));
    let mut srun = enter::command(lab, &state, part, false)?;
    srun.args(["capture", "--write=-", &format!("--snap-length={}", options.snap_length)]);
    srun.args(options.count.map(|count| format!("--count={count}")));
    srun.args(options.duration.map(|time| format!("--duration={}ns", time.0.as_nanos())));
    srun.arg("--").arg(&options.node).args(&options.ports);
    let error = srun.stdin(Stdio::null()).stdout(open(&options.write)?).exec();
    Err(slurm::cannot_start(&srun, &error))
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    causes.any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}

/// The path `-` is standard output.
fn open(path: &Path) -> Result<File> {
    if path.as_os_str() == "-" {
        if io::stdout().is_terminal() {
            refuse!("pcapng is no text (pipe it, as in: francis capture NODE -w - | tshark -r -)");
        }
        return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
    }
    crate::overwrite::check(&[("--write", path)])?;
    let is_new = path.symlink_metadata().is_err();
    match File::create(path) {
        Ok(file) => {
            if is_new {
                give_to_user(path);
            }
            Ok(file)
        }
        Err(error) => refuse!("cannot write {}: {error}", path.display()),
    }
}
