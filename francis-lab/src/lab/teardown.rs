//! Removing a lab, from its own record alone. Safe to repeat, and to run on a half-built lab.

use std::fs;
use std::io::ErrorKind;

use anyhow::{Context, Result};
use francis_switch::lock::Lock;
use nix::mount::{MntFlags, umount2};

use super::{Lab, namespaces, private, processes};

const RECORD: &str = "namespaces";

/// Writes down the namespaces that the lab is about to create.
pub fn record(lab: &Lab, namespaces: &[String]) -> Result<()> {
    // Renamed into place: half a name could be the whole name of a stranger's namespace.
    let draft = lab.directory().join("namespaces.new");
    fs::write(&draft, namespaces.join("\n"))?;
    Ok(fs::rename(draft, lab.directory().join(RECORD))?)
}

fn recorded(lab: &Lab) -> String {
    fs::read_to_string(lab.directory().join(RECORD)).unwrap_or_default()
}

/// Removes all that is left of `lab`. Only the holder of the lab's lock may do this.
pub fn remove(lab: &Lab, _lock: &Lock) -> Result<()> {
    processes::end_all(lab);
    recorded(lab).lines().try_for_each(namespaces::remove)?;
    for mount_point in [lab.pins(), private::directory(lab)] {
        let _ = umount2(&mount_point, MntFlags::MNT_DETACH);
    }
    match fs::remove_dir_all(lab.directory()) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", lab.directory().display())),
    }
}
