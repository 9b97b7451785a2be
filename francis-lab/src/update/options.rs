//! The options of `francis update`. Doc comments here are the `--help` text.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use francis_control::dionysus::{Kind, Options, UpdateFile};
use francis_control::topology::Topology;

use crate::cli::{Given, Place};
use crate::lab::source;
use crate::overwrite;

#[derive(Args)]
pub struct UpdateOptions {
    #[command(flatten)]
    pub given: Given,
    /// The flows and their targets: see examples/updates/
    pub file: PathBuf,
    /// What orders the rule changes
    #[arg(long, value_name = "dionysus|swan|oneshot", default_value_t)]
    pub scheduler: Kind,
    /// Use the simulator and the file's topology; needs no root
    #[arg(long, conflicts_with = "fabric")]
    pub simulate: bool,
    /// Print the plan, and change nothing; with no lab up, the plan for the file's topology
    #[arg(long)]
    pub dry_run: bool,
    /// Write the dependency graph, for Graphviz
    #[arg(long, value_name = "FILE")]
    pub dot: Option<PathBuf>,
    /// Draw each switch's rule changes over time
    #[arg(long, value_name = "FILE.svg")]
    pub timeline: Option<PathBuf>,
    /// The most flows of a deadlock that Dionysus limits at a time
    #[arg(long, value_name = "N", default_value_t = Options::default().k_star as u16, value_parser = clap::value_parser!(u16).range(1..))]
    k_star: u16,
    #[command(flatten)]
    pub place: Place,
}

impl UpdateOptions {
    pub fn scheduling(&self) -> Options {
        Options { k_star: self.k_star.into() }
    }

    /// The files to write, each with its option.
    pub fn outputs(&self) -> Vec<(&'static str, &Path)> {
        let outputs = [("--dot", &self.dot), ("--timeline", &self.timeline)].into_iter();
        outputs.filter_map(|(option, path)| Some((option, path.as_deref()?))).collect()
    }

    /// Reads the update. The topology that it names counts as an input even where a lab stands in
    /// for it.
    pub fn read(&self) -> Result<(UpdateFile, Vec<u8>)> {
        let bytes = source::read(&self.file)?;
        let file = UpdateFile::parse(&self.file.to_string_lossy(), &bytes)?;
        if let Some(name) = file.topology().filter(|name| Topology::builtin(name).is_none()) {
            overwrite::protect(&self.file.with_file_name("").join(name));
        }
        Ok((file, bytes))
    }
}
