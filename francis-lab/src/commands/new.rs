//! `francis new`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

use super::output::Output;
use crate::plugin::{self, Kind};

#[derive(Subcommand)]
pub enum NewCommand {
    /// A load balancer, for --lb ./NAME
    Balancer { name: PathBuf },
    /// A reaction to failures, for --recovery ./NAME and `francis sim ./NAME`
    Reaction { name: PathBuf },
}

pub fn run(command: &NewCommand, output: Output) -> Result<()> {
    let (kind, name, option) = match command {
        NewCommand::Balancer { name } => (Kind::Balancer, name, "--lb"),
        NewCommand::Reaction { name } => (Kind::Reaction, name, "--recovery"),
    };
    plugin::create(kind, name)?;
    let folder = if name.starts_with(".") { name.clone() } else { Path::new(".").join(name) };
    let (folder, source) =
        (folder.display().to_string(), name.join("src/lib.rs").display().to_string());
    output.emit(&json!({ "folder": folder, "source": source }), |_| {
        let word = shlex::try_quote(&folder).unwrap_or_default();
        format!(
            "Made a working {kind} in {source}.\n\nTry:\n  cargo test --manifest-path {word}/Cargo.toml\n  \
             sudo francis up leafspine {option} {word}"
        )
    })
}
