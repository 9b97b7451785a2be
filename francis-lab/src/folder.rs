//! The folder of an experiment's results. It never holds half a file, or overwrites another's.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use francis_control::config::input::decode_text;

use crate::failure::refuse;

/// Creating this subfolder claims the folder, even if two experiments start at the same time.
const FIGURES: &str = "figures";
/// The subfolder of the output of the user's commands, and that of unfinished Slurm jobs.
pub const COMMANDS: &str = "commands";
pub const JOBS: &str = "slurm-jobs";
const FILES: [&str; 7] =
    ["results.json", "flows.csv", "report.html", "throughput.csv", "links.csv", COMMANDS, JOBS];
/// The size of the largest file of results that is read.
const MAX_BYTES: u64 = 2 << 30;

pub struct Folder {
    path: PathBuf,
    is_new: bool,
    /// Keeps a second command from resuming an experiment that still runs.
    _lock: File,
}

impl Folder {
    /// With no `path`, the first free one of `STEM-1`, `STEM-2` and so on.
    pub fn claim(path: Option<&Path>, stem: &str) -> Result<Self> {
        let path = path
            .map(Path::to_owned)
            .or_else(|| numbered(stem).find(|path| !path.exists()))
            .context("no free name")?;
        let is_new = !path.exists();
        if let Err(error) = fs::create_dir_all(&path) {
            refuse!("cannot create the folder {}: {error}", path.display());
        }
        let has_files = Self::files(&path).iter().any(|file| file.symlink_metadata().is_ok());
        match if has_files {
            Err(ErrorKind::AlreadyExists.into())
        } else {
            fs::create_dir(path.join(FIGURES))
        } {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                refuse!(
                    "{} already has results, which are never overwritten (give another --out, or go \
                     on with --resume)",
                    path.display()
                )
            }
            Err(error) => refuse!("cannot write in {}: {error}", path.display()),
            Ok(()) => {}
        }
        give_to_user(&path.join(FIGURES));
        if is_new {
            give_to_user(&path);
        }
        Ok(Self { _lock: lock(&path)?, path, is_new })
    }

    /// A folder that an experiment has claimed before. With no `path`, it is the last `STEM-N` before
    /// the first free one. If no experiment has begun at `path`, it claims that folder.
    pub fn reopen(path: Option<&Path>, stem: &str) -> Result<Self> {
        let last = || numbered(stem).take_while(|path| path.exists()).last();
        let Some(path) = path.map(Path::to_owned).or_else(last) else {
            refuse!("there is no folder {stem}-1 to resume (name the folder with --out)");
        };
        if !path.join(FIGURES).exists() && !path.join(FILES[0]).exists() {
            return Self::claim(Some(&path), stem);
        }
        let _lock = lock(&path)?;
        if let Err(error) = fs::create_dir_all(path.join(FIGURES)) {
            refuse!("cannot write in {}: {error}", path.display());
        }
        give_to_user(&path.join(FIGURES));
        Ok(Self { path, is_new: false, _lock })
    }

    /// What an experiment may make in the folder at `path`, beside its figures.
    pub fn files(path: &Path) -> [PathBuf; FILES.len()] {
        FILES.map(|file| path.join(file))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn write(&self, files: &[(String, Vec<u8>)]) -> Result<()> {
        let draft = self.path.join(FIGURES).join(".draft");
        for (name, contents) in files {
            let path = self.path.join(name);
            let written = fs::write(&draft, contents).and_then(|()| fs::rename(&draft, &path));
            written.with_context(|| format!("cannot write {}", path.display()))?;
            give_to_user(&path);
        }
        Ok(())
    }

    /// Moves `source` to the subfolder `name`, if it exists.
    pub fn adopt(&self, source: &Path, name: &str) -> Result<()> {
        let target = self.path.join(name);
        if let Some(parent) = target.parent().filter(|_| source.exists()) {
            fs::create_dir_all(parent)?;
            give_to_user(parent);
            let _ = fs::remove_dir_all(&target);
            fs::rename(source, &target)?;
        }
        Ok(())
    }
}

impl Drop for Folder {
    /// An experiment that finished no run leaves nothing.
    fn drop(&mut self) {
        if !self.path.join(FILES[0]).exists()
            && !self.path.join(JOBS).exists()
            && fs::remove_dir(self.path.join(FIGURES)).is_ok()
            && self.is_new
        {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

fn numbered(stem: &str) -> impl Iterator<Item = PathBuf> {
    (1..).map(move |number| PathBuf::from(format!("{stem}-{number}")))
}

fn lock(path: &Path) -> Result<File> {
    let folder = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    // Some network file systems cannot lock a folder, which is no reason to stop.
    if let Err(fs::TryLockError::WouldBlock) = folder.try_lock() {
        refuse!("an experiment is still running in {}", path.display());
    }
    Ok(folder)
}

/// A file of results as UTF-8 with no byte-order mark, or `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    let (mut bytes, name) = (Vec::new(), path.file_name().unwrap_or_default().to_string_lossy());
    match File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => refuse!("cannot read {name}: {error}"),
        Ok(size) if size as u64 > MAX_BYTES => {
            refuse!("{name} is larger than the limit of {} GiB", MAX_BYTES >> 30)
        }
        Ok(_) => {}
    }
    Ok(Some(match bytes[..] {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => decode_text(&name, &bytes)?.into_bytes(),
        [0xef, 0xbb, 0xbf, ..] => bytes.split_off(3),
        _ => bytes,
    }))
}

/// Copies a folder's files, folders and symbolic links.
pub fn copy(from: &Path, to: &Path) -> std::io::Result<()> {
    let kind = from.symlink_metadata()?.file_type();
    if kind.is_dir() {
        fs::create_dir(to)?;
        for entry in fs::read_dir(from)? {
            let entry = entry?;
            copy(&entry.path(), &to.join(entry.file_name()))?;
        }
    } else if kind.is_symlink() {
        std::os::unix::fs::symlink(fs::read_link(from)?, to)?;
    } else if kind.is_file() {
        fs::copy(from, to)?;
    }
    give_to_user(to);
    Ok(())
}

/// As [`give_to_user`], with all that is inside.
pub fn give_all_to_user(path: &Path) {
    give_to_user(path);
    if !path.is_symlink() {
        let inside = fs::read_dir(path).into_iter().flatten().flatten();
        inside.for_each(|entry| give_all_to_user(&entry.path()));
    }
}

/// Results belong to whoever typed sudo.
pub fn give_to_user(path: &Path) {
    let [user, group] = ["SUDO_UID", "SUDO_GID"]
        .map(|name| std::env::var(name).ok().and_then(|id| id.parse().ok()));
    let _ = std::os::unix::fs::lchown(path, user, group);
}
