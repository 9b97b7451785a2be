//! Locks that say which process owns a lab or a switch. The kernel drops them when the owner dies,
//! so they are never stale, and the process id that they give is never a stranger's.

use std::fs::{self, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::unistd::Pid;

/// A held lock. Dropping it removes the file.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// Takes the lock, or returns `None` if another process has it.
    pub fn try_take(path: &Path) -> Result<Option<Self>> {
        let context = || format!("cannot lock {}", path.display());
        loop {
            let mut options = OpenOptions::new();
            let file =
                options.write(true).create(true).mode(0o600).open(path).with_context(context)?;
            match fcntl(&file, FcntlArg::F_SETLK(&whole_file())) {
                Err(Errno::EAGAIN | Errno::EACCES) => return Ok(None),
                result => result.with_context(context)?,
            };
            // The last owner may have removed the file between our opening and locking it.
            let inode = file.metadata()?.ino();
            if fs::metadata(path).is_ok_and(|named| named.ino() == inode) {
                return Ok(Some(Self { path: path.to_owned(), _file: file }));
            }
        }
    }

    /// The other process that holds the lock. The owner must not ask: closing any descriptor of
    /// the file would release it.
    pub fn owner(path: &Path) -> Result<Option<Pid>> {
        let file = match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            result => result.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let mut lock = whole_file();
        fcntl(&file, FcntlArg::F_GETLK(&mut lock))?;
        // An owner outside our PID namespace shows as 0, which `kill` would take for our own group.
        let held = i32::from(lock.l_type) != libc::F_UNLCK && lock.l_pid > 0;
        Ok(held.then(|| Pid::from_raw(lock.l_pid)))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn whole_file() -> libc::flock {
    libc::flock { l_type: libc::F_WRLCK as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 }
}
