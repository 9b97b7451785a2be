//! `francis topo export`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use francis_control::balancing::Balancer;
use serde_json::json;

use super::options::LabOptions;
use super::output::Output;
use crate::failure::refuse;
use crate::folder::give_to_user;
use crate::lab::config::DilationChoice;
use crate::lab::containerlab::{self, Images};
use crate::lab::warnings::lab::Usage;
use crate::lab::warnings::{self, Warning, if_given};
use crate::lab::{Plan, plugins};
use crate::machine;
use crate::text::counted;

/// The name that `packaging/image.sh` gives its image.
const IMAGE: &str = concat!("francis:", env!("CARGO_PKG_VERSION"));

#[derive(Args)]
pub struct ExportOptions {
    /// Write a containerlab file and each switch's configuration into this folder
    #[arg(long, value_name = "DIR")]
    containerlab: PathBuf,
    /// The switches' image
    #[arg(long, default_value = IMAGE)]
    image: String,
    /// The hosts' image, which needs sleep, ip and ethtool [default: as --image]
    #[arg(long, value_name = "IMAGE")]
    host_image: Option<String>,
    /// How a switch chooses among equally short paths, as for `up`
    #[arg(long)]
    lb: Option<Balancer>,
    #[command(flatten)]
    lab: LabOptions,
}

pub fn run(options: &ExportOptions, output: Output) -> Result<()> {
    let (config, folder) = (options.lab.config(), &options.containerlab);
    let lb = options.lb.unwrap_or(config.recovery.balancer());
    if config.dilate != DilationChoice::NONE {
        refuse!("only a lab can be dilated, since francis cannot slow down a container's host");
    }
    if let Some(own) = lb.folder().or(config.recovery.folder()) {
        refuse!("a switch builds {} when it starts, and the image has no compiler", own.path());
    }
    machine::leave_labs_to_nodes();
    let plan = Plan { has_ipv6: true, ..Plan::new(&config, lb)? };
    plugins::check_parameters(&config.parameters, [&plan.parameters])?;
    let (switch, host) = (&options.image, options.host_image.as_ref().unwrap_or(&options.image));
    let files = containerlab::files(&plan, &Images { switch, host })?;
    let unused = ["cc", "tcp_ecn", "rto_min", "keep_awake", "controller"];
    let private = Warning::no_effect("private", "each container has its own files");
    warnings::report(
        if_given(&config.given, &unused, "only a lab of `francis up` has it")
            .into_iter()
            .chain((!plan.private.is_empty()).then_some(private))
            .chain(warnings::lab::of(&plan, &config, Usage::any(options.lb.is_some()))),
    );
    let paths = write_all(folder, &files)?;
    output.emit(
        &json!({ "topology": paths[0].to_string_lossy(), "switches": plan.switches.len() }),
        |_| {
            let configs = counted(plan.switches.len(), "switch");
            format!("Wrote {}, and beside it the configuration of {configs}.", paths[0].display())
        },
    )
}

/// Writes all files or none, and replaces nothing.
fn write_all(folder: &Path, files: &[(String, String)]) -> Result<Vec<PathBuf>> {
    let paths: Vec<PathBuf> = files.iter().map(|(name, _)| folder.join(name)).collect();
    if let Some(old) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
        refuse!("{} exists, and is never overwritten (give another folder)", old.display());
    }
    let mut made = Vec::new();
    for (path, (_, text)) in paths.iter().zip(files) {
        if let Err(error) = write(path, text, &mut made) {
            for path in made.iter().rev() {
                let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
            }
            refuse!("cannot write {}: {error}", path.display());
        }
    }
    made.iter().for_each(|path| give_to_user(path));
    Ok(paths)
}

/// Adds each folder and file that it creates to `made`.
fn write(path: &Path, text: &str, made: &mut Vec<PathBuf>) -> io::Result<()> {
    let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
    for folder in Vec::from_iter(path.ancestors().skip(1).take_while(is_missing)).into_iter().rev()
    {
        fs::create_dir(folder)?;
        made.push(folder.to_owned());
    }
    let mut file = File::create_new(path)?;
    made.push(path.to_owned());
    file.write_all(text.as_bytes())
}
