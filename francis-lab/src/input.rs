//! Reads a file that the user names.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use francis_control::config::input::MAX_BYTES;
use sha2::{Digest, Sha256};

use crate::failure::refuse;
use crate::overwrite;

/// The SHA-256 of each file that this process has read, by the user's name for it. A pipe has none.
static DIGESTS: Mutex<BTreeMap<String, Option<String>>> = Mutex::new(BTreeMap::new());

/// Reads one byte past the limit at most, so that the parser refuses an endless file at once.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Err(error) =
        File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
    {
        refuse!("cannot read {}: {error}", path.display());
    }
    overwrite::protect(path);
    let is_own = ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|top| path.starts_with(top));
    let digest = || (path.is_file() && !is_own).then(|| format!("{:x}", Sha256::digest(&bytes)));
    let mut digests = DIGESTS.lock().unwrap_or_else(PoisonError::into_inner);
    digests.entry(path.to_string_lossy().into_owned()).or_insert_with(digest);
    Ok(bytes)
}

/// Lets another machine check that it reads the same files.
pub fn digests() -> Result<BTreeMap<String, String>> {
    let digests = DIGESTS.lock().unwrap_or_else(PoisonError::into_inner).clone();
    let known = |(name, digest): (String, Option<String>)| match digest {
        Some(digest) => Ok((name, digest)),
        None => refuse!("the nodes cannot read {name} (save it as a file in a shared folder)"),
    };
    digests.into_iter().map(known).collect()
}
