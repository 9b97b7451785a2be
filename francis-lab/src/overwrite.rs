//! Keeps a command from writing over a file that it reads, or writing two outputs to one file.
//!
//! Files are compared by device and inode, so another spelling or a link makes no difference.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf, absolute};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use nix::unistd::{AccessFlags, eaccess};

use crate::failure::refuse;

/// The labs, stand-alone switches and controllers keep their state here, and commands read it.
const STATE: &str = "/run/francis";
/// Linux follows no more symbolic links than this in one path.
const MAX_LINKS: usize = 40;

/// The files that this process has read, each with the name that the user gave it. Some are read
/// while the command line is parsed, so no command could be handed the list.
static INPUTS: Mutex<BTreeMap<FileId, PathBuf>> = Mutex::new(BTreeMap::new());

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum FileId {
    Existing { device: u64, inode: u64 },
    New(PathBuf),
}

impl FileId {
    /// `None` for a device or a pipe, in which a write replaces nothing.
    fn of(path: &Path) -> Option<Self> {
        match fs::metadata(path) {
            Ok(file) => {
                file.is_file().then(|| Self::Existing { device: file.dev(), inode: file.ino() })
            }
            Err(_) => Some(Self::New(resolved(path))),
        }
    }
}

/// Records that the command reads this file, or that one of its inputs names it.
pub fn protect(input: &Path) {
    if let Some(id @ FileId::Existing { .. }) = FileId::of(input) {
        let mut inputs = INPUTS.lock().unwrap_or_else(PoisonError::into_inner);
        inputs.entry(id).or_insert_with(|| input.to_owned());
    }
}

/// Refuses outputs that would replace an input or each other. Each comes with the option that names
/// it. Call this after the last input is read, and before the first output is written.
pub fn check(outputs: &[(&str, &Path)]) -> Result<()> {
    let inputs = INPUTS.lock().unwrap_or_else(PoisonError::into_inner);
    let mut earlier = BTreeMap::new();
    for &(option, path) in outputs {
        let (Some(id), shown) = (FileId::of(path), path.display()) else { continue };
        if let Some(input) = inputs.get(&id) {
            refuse!(
                "{option} {shown} would replace {} itself, which is an input (give another name)",
                input.display()
            );
        }
        if resolved(path).starts_with(resolved(Path::new(STATE))) {
            refuse!(
                "{option} {shown} is in {STATE}, which holds the labs' state (write elsewhere)"
            );
        }
        if let Some(other) = earlier.insert(id, option) {
            refuse!("{other} and {option} name the same file, {shown} (give each its own)");
        }
    }
    Ok(())
}

/// Refuses a path that cannot be written. It changes nothing.
pub fn check_writable(path: &Path) -> Result<()> {
    let result = match fs::metadata(path) {
        Ok(found) if found.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
        Ok(_) => eaccess(path, AccessFlags::W_OK).map_err(Into::into),
        Err(_) => tempfile::tempfile_in(resolved(path).with_file_name("")).map(drop),
    };
    if let Err(error) = result {
        refuse!("cannot write {}: {}", path.display(), error.kind());
    }
    Ok(())
}

/// The file that a write to `path` reaches, through symbolic links. It need not exist.
pub fn resolved(path: &Path) -> PathBuf {
    let mut path = absolute(path).unwrap_or_else(|_| path.to_owned());
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path = path.with_file_name("").join(target);
    }
    let in_existing_folder = |folder: &Path| {
        let rest = path.strip_prefix(folder).ok()?;
        Some(fs::canonicalize(folder).ok()?.iter().chain(rest).collect())
    };
    path.ancestors().find_map(in_existing_folder).unwrap_or_else(|| path.clone())
}
