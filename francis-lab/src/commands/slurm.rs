//! The hidden commands that Slurm starts on a node.

use anyhow::{Result, bail};
use clap::Parser;

use super::cli::{Cli, Command};
use super::fct::perform as perform_fct;
use super::run::perform as perform_run;
use crate::experiment::batch::task::Task;

/// Makes one run of the user's `fct` or `run`.
pub fn run_task() -> Result<()> {
    let task = Task::receive()?;
    match Cli::try_parse_from(&task.order.submission.words)?.command {
        Command::Fct(options) => perform_fct(&options, &task),
        Command::Run(options) => perform_run(&options, &task),
        _ => bail!("only fct and run have tasks"),
    }
}
