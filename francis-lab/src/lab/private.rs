//! Private paths: folders and files of which each host has its own copy. The copies are made when
//! the lab is built, and `francis exec` mounts them over the originals.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind::NotFound, ErrorKind::PermissionDenied};
use std::os::unix::fs::{MetadataExt, lchown, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::mount::{MsFlags, mount};

use super::Lab;
use crate::failure::refuse;
use crate::machine;

const MAX_PATHS: usize = 64;
/// The most files and folders in all private paths together, and the deepest nesting.
const MAX_ENTRIES: u64 = 100_000;
const MAX_DEPTH: usize = 64;
/// The memory that a file or folder takes at least, in bytes.
const PAGE: u64 = 4096;
/// The folders that francis commands need. They stay shared even inside a private folder.
pub const ALWAYS_SHARED: [&str; 2] = ["/run/francis", "/run/netns"];

/// Resolves the user's paths, and refuses those that cannot be copied for each of `hosts`. The
/// result is sorted, so a folder comes before what is inside it.
pub fn check(paths: &[PathBuf], hosts: usize) -> Result<Vec<PathBuf>> {
    if paths.len() > MAX_PATHS {
        refuse!("a lab has at most {MAX_PATHS} private paths, not {}", paths.len());
    }
    let mut resolved = paths.iter().map(|path| resolve(path)).collect::<Result<Vec<_>>>()?;
    resolved.sort();
    resolved.dedup();
    let (mut entries, mut bytes, room) = (0, 0, machine::available_memory()? / 2);
    for path in &resolved {
        let counted = walk(path, &mut |_, metadata| {
            entries += 1;
            bytes += metadata.len().next_multiple_of(PAGE).max(PAGE);
            if entries > MAX_ENTRIES {
                Err(io::Error::other(format!("it has over {MAX_ENTRIES} files")))
            } else if bytes.saturating_mul(hosts as u64) > room {
                let room = room / 1_000_000;
                Err(io::Error::other(format!(
                    "{hosts} copies need over {room} MB, half of the free memory"
                )))
            } else {
                Ok(())
            }
        });
        if let Err(error) = counted {
            refuse!("cannot make {} private: {error} (name a smaller part of it)", path.display());
        }
    }
    Ok(resolved)
}

fn resolve(path: &Path) -> Result<PathBuf> {
    let cause = match path.canonicalize() {
        Err(error) if error.kind() == NotFound => "it does not exist (create it first)".into(),
        Err(error) => error.to_string(),
        Ok(real) if real.to_str().is_none() => "its name is not UTF-8".into(),
        Ok(real) if !real.is_dir() && !real.is_file() => {
            "it is not a folder or an ordinary file".into()
        }
        Ok(real)
            if ["/", "/dev"].iter().any(|whole| real == Path::new(whole))
                || ["/proc", "/sys"]
                    .iter()
                    .chain(&ALWAYS_SHARED)
                    .any(|top| real.starts_with(top)) =>
        {
            "hosts must share it (name a folder or file that their programs write)".to_owned()
        }
        Ok(real) => return Ok(real),
    };
    refuse!("cannot make {} private: {cause}", path.display())
}

/// Where the lab mounts the file system that holds the copies.
pub fn directory(lab: &Lab) -> PathBuf {
    lab.directory().join("private")
}

/// A host's copy of the absolute `path`.
pub fn copy_of(lab: &Lab, host: usize, path: &Path) -> PathBuf {
    directory(lab).join(host.to_string()).join(path.strip_prefix("/").unwrap_or(path))
}

/// Copies `paths` for each of `hosts`. The copies are in memory, and go with the lab.
pub fn create(lab: &Lab, paths: &[PathBuf], hosts: impl Iterator<Item = usize>) -> Result<()> {
    if paths.is_empty() {
        return Ok(());
    }
    fs::create_dir(directory(lab))?;
    let (name, options) = (Some("francis-private"), Some("mode=755"));
    mount(name, &directory(lab), Some("tmpfs"), MsFlags::empty(), options)
        .context("cannot mount a file system for private paths")?;
    for (host, path) in hosts.flat_map(|host| paths.iter().map(move |path| (host, path))) {
        fs::create_dir_all(copy_of(lab, host, path.parent().unwrap_or(path)))?;
        walk(path, &mut |from, metadata| copy(from, &copy_of(lab, host, from), metadata))
            .with_context(|| format!("cannot copy the private path {}", path.display()))?;
    }
    Ok(())
}

fn copy(from: &Path, to: &Path, metadata: &Metadata) -> io::Result<()> {
    if metadata.is_dir() {
        fs::create_dir_all(to)?;
    } else if metadata.is_file() {
        fs::copy(from, to)?;
        fs::File::open(to)?.set_modified(metadata.modified()?)?;
    } else if !to.is_symlink() {
        symlink(fs::read_link(from)?, to)?;
    }
    lchown(to, Some(metadata.uid()), Some(metadata.gid()))?;
    if metadata.is_symlink() { Ok(()) } else { fs::set_permissions(to, metadata.permissions()) }
}

/// Visits what a copy of `root` holds, each folder before its contents.
fn walk(root: &Path, visit: &mut impl FnMut(&Path, &Metadata) -> io::Result<()>) -> io::Result<()> {
    let (device, mut open) = (root.metadata()?.dev(), vec![(root.to_owned(), 0)]);
    while let Some((path, depth)) = open.pop() {
        let mut step = || {
            let metadata = path.symlink_metadata()?;
            // Sockets, pipes and process ids in /run belong to the machine's own programs.
            let is_pid_file = depth > 0
                && path.starts_with("/run")
                && path.extension().is_some_and(|it| it == "pid");
            if metadata.is_dir() || metadata.is_symlink() || (metadata.is_file() && !is_pid_file) {
                visit(&path, &metadata)?;
            }
            // Another file system that is mounted inside is copied as an empty folder.
            if metadata.is_dir()
                && metadata.dev() == device
                && ALWAYS_SHARED.iter().all(|it| path != Path::new(it))
            {
                if depth == MAX_DEPTH {
                    return Err(io::Error::other(format!("it is over {MAX_DEPTH} folders deep")));
                }
                open.extend(fs::read_dir(&path)?.flatten().map(|entry| (entry.path(), depth + 1)));
            }
            Ok(())
        };
        match step() {
            // It was removed meanwhile, or is another user's mount that even root may not read.
            Err(error) if depth > 0 && matches!(error.kind(), NotFound | PermissionDenied) => {}
            result => result?,
        }
    }
    Ok(())
}
