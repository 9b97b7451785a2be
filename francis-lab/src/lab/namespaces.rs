//! Named network namespaces, kept where `ip netns` finds them.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use francis_switch::netns::{self, Netns};
use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::mount::{MntFlags, MsFlags, mount, umount2};

const DIRECTORY: &str = "/run/netns";
pub const NONE: Option<&str> = None;

pub fn path(name: &str) -> PathBuf {
    Path::new(DIRECTORY).join(name)
}

/// Makes the directory a shared mount point, as `ip netns add` would. If that came later, it would
/// copy our mounts, and they could not be removed.
pub fn prepare() -> Result<()> {
    fs::create_dir_all(DIRECTORY)?;
    let _lock =
        Flock::lock(File::open(DIRECTORY)?, FlockArg::LockExclusive).map_err(|(_, error)| error)?;
    let share = || mount(NONE, DIRECTORY, NONE, MsFlags::MS_SHARED | MsFlags::MS_REC, NONE);
    match share() {
        Err(Errno::EINVAL) => {
            mount(Some(DIRECTORY), DIRECTORY, NONE, MsFlags::MS_BIND | MsFlags::MS_REC, NONE)
                .and_then(|()| share())
        }
        result => result,
    }
    .with_context(|| format!("cannot make {DIRECTORY} a mount point"))
}

pub fn create(name: &str) -> Result<Netns> {
    let (path, namespace) = (path(name), Netns::new()?);
    File::create_new(&path).with_context(|| format!("cannot create {}", path.display()))?;
    namespace.run(|| Ok(bind(Path::new(netns::OF_THIS_THREAD), &path)?))?;
    Ok(namespace)
}

fn bind(source: &Path, target: &Path) -> nix::Result<()> {
    mount(Some(source), target, NONE, MsFlags::MS_BIND, NONE)
}

/// Succeeds if there is no such namespace.
pub fn remove(name: &str) -> Result<()> {
    let path = path(name);
    let _ = umount2(&path, MntFlags::MNT_DETACH);
    match fs::remove_file(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.with_context(|| format!("cannot remove {}", path.display())),
    }
}
