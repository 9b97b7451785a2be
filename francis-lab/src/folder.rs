//! The folder of an experiment's results. It never holds half a file, or overwrites another's.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::failure::refuse;

/// Creating this subfolder claims the folder, even if two experiments start at the same time.
const FIGURES: &str = "figures";
const FILES: [&str; 5] = ["results.json", "flows.csv", "report.html", "throughput.csv", "commands"];

pub struct Folder {
    path: PathBuf,
    is_new: bool,
}

impl Folder {
    /// With no `path`, the first free one of `STEM-1`, `STEM-2` and so on.
    pub fn claim(path: Option<&Path>, stem: &str) -> Result<Self> {
        let mut numbered = (1..).map(|number| PathBuf::from(format!("{stem}-{number}")));
        let path = path
            .map(Path::to_owned)
            .or_else(|| numbered.find(|path| !path.exists()))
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
                    "{} already has results, which are never overwritten (give another --out)",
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
        Ok(Self { path, is_new })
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
}

impl Drop for Folder {
    /// An experiment that finished no run leaves nothing.
    fn drop(&mut self) {
        if !self.path.join(FILES[0]).exists()
            && fs::remove_dir(self.path.join(FIGURES)).is_ok()
            && self.is_new
        {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

/// Results belong to whoever typed sudo.
pub fn give_to_user(path: &Path) {
    let [user, group] = ["SUDO_UID", "SUDO_GID"]
        .map(|name| std::env::var(name).ok().and_then(|id| id.parse().ok()));
    let _ = std::os::unix::fs::lchown(path, user, group);
}
