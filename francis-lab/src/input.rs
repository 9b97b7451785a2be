//! Reads a file that the user names.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use francis_control::config::input::MAX_BYTES;

use crate::failure::refuse;
use crate::overwrite;

/// Reads one byte past the limit at most, so that the parser refuses an endless file at once.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Err(error) =
        File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
    {
        refuse!("cannot read {}: {error}", path.display());
    }
    overwrite::protect(path);
    Ok(bytes)
}
