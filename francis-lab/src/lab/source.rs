//! Reading what the user names: a file, or a built-in topology.

use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;
use francis_control::apps::routing::policy::Policy;
use francis_control::config::input::did_you_mean;
use francis_control::topology::{BUILTINS, Topology};

use crate::failure::refuse;
pub use crate::input::read;
use crate::progress;

pub fn topology(name: &str) -> Result<Topology> {
    Ok(topology_with_notes(name)?.0)
}

/// A topology, and what was assumed, renamed or skipped if it is in another tool's format. These
/// notes are also reported to the user.
pub fn topology_with_notes(name: &str) -> Result<(Topology, Vec<String>)> {
    // An experiment reads its topology again for each run.
    static NOTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let (topology, notes) = find_topology(name)?;
    if NOTED.lock().is_ok_and(|mut noted| noted.insert(name.to_owned())) {
        for note in &notes {
            progress::report(format!("note: {name}: {note}"));
        }
    }
    Ok((topology, notes))
}

/// A valid built-in wins over a file of the same name; `./NAME` reaches the file.
fn find_topology(name: &str) -> Result<(Topology, Vec<String>)> {
    let is_missing = fs::metadata(name).is_err_and(|error| error.kind() == ErrorKind::NotFound);
    match Topology::builtin(name) {
        Some(Ok(topology)) => Ok((topology, Vec::new())),
        Some(Err(error)) if is_missing => Err(error.into()),
        None if is_missing => {
            let hint =
                did_you_mean(name, ["fattree4", "abfattree4", "leafspine", "jellyfish", "jupiter"]);
            refuse!("no file or built-in topology {name:?}{hint}; the built-ins are {BUILTINS}")
        }
        _ => Ok(Topology::read(name, &read(Path::new(name))?)?),
    }
}

/// Refuses a policy that names a switch which is not there.
pub fn check_policy(policy: &Policy, topology: &Topology) -> Result<()> {
    let switches = topology.switches.iter().map(|switch| switch.name.as_str());
    for name in policy.names() {
        if !switches.clone().any(|switch| switch.eq_ignore_ascii_case(name)) {
            refuse!(
                "the policy names {name:?}, which is no switch{}",
                did_you_mean(name, switches)
            );
        }
    }
    Ok(())
}
