//! Makes the folder of a new plug-in.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::lchown;
use std::path::Path;

use anyhow::{Context, Result};

use super::interface::{self, Kind, ROOT, SOURCE};
use super::toolchain::sudo_user;
use crate::failure::refuse;

const BALANCER: &str = include_str!("../../templates/balancer.rs");
const REACTION: &str = include_str!("../../../francis-control/src/apps/routing/lfa.rs");
const MAX_NAME: usize = 64;

/// `folder` must not exist yet. It is made whole, or not at all.
pub fn create(kind: Kind, folder: &Path) -> Result<()> {
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if !is_plain || !name.starts_with(|c: char| c.is_ascii_alphabetic()) || name.len() > MAX_NAME {
        refuse!("a {kind}'s name is a letter, then up to {} letters, digits, - or _", MAX_NAME - 1);
    }
    match fs::create_dir(folder) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            refuse!("{} already exists (choose another name)", folder.display())
        }
        Err(error) => refuse!("cannot make {}: {error}", folder.display()),
        Ok(()) => {}
    }
    fill(kind, folder, name)
        .inspect_err(|_| drop(fs::remove_dir_all(folder)))
        .with_context(|| format!("cannot fill {}", folder.display()))
}

fn fill(kind: Kind, folder: &Path, name: &str) -> io::Result<()> {
    let package = |name: &str| format!("[package]\nname = \"{name}\"\nedition = \"2024\"\n");
    // The suffix keeps the package's name apart from Rust's keywords and from `francis`.
    let manifest = format!(
        "# Only `cargo test` and editors read this file. francis compiles {SOURCE} by itself.\n{}\n\
         [dependencies]\nfrancis = {{ path = \".francis\" }}\n\n[workspace]\n",
        package(&format!("{name}-{kind}"))
    );
    fs::create_dir(folder.join("src"))?;
    interface::write(&folder.join(".francis/src"))?;
    for (path, text) in [
        (SOURCE, if kind == Kind::Balancer { BALANCER } else { REACTION }),
        ("Cargo.toml", &manifest),
        (".gitignore", "/target\n"),
        (".francis/Cargo.toml", &package("francis")),
        (".francis/src/lib.rs", ROOT),
    ] {
        fs::write(folder.join(path), text)?;
    }
    sudo_user().map_or(Ok(()), |user| give(folder, user.uid.as_raw(), user.gid.as_raw()))
}

fn give(path: &Path, uid: u32, gid: u32) -> io::Result<()> {
    if path.is_dir() {
        path.read_dir()?.try_for_each(|entry| give(&entry?.path(), uid, gid))?;
    }
    lchown(path, Some(uid), Some(gid))
}
