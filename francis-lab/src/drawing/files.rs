//! Writing the drawings that `topo show` was asked for: each whole, or not at all.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;
use francis_control::topology::Topology;
use tempfile::NamedTempFile;

use super::{Drawing, dot, svg};
use crate::cli::DrawingOptions;
use crate::failure::{BadInput, refuse};
use crate::folder::give_to_user;
use crate::output::Output;
use crate::overwrite::{self, resolved};

pub fn save(name: &str, topology: &Topology, files: &DrawingOptions, output: Output) -> Result<()> {
    let outputs = [("--svg", &files.svg), ("--dot", &files.dot)].into_iter();
    let (piped, saved): (Vec<_>, Vec<_>) = outputs
        .filter_map(|(option, path)| Some((option, path.as_deref()?)))
        .partition(|(_, path)| is_stdout(path));
    match piped.len() {
        0 if saved.is_empty() => return Ok(()),
        2 => refuse!("--svg and --dot name the same file, standard output (give each its own)"),
        1 if output.json => {
            refuse!("--json and the drawing cannot share standard output (give the drawing a file)")
        }
        _ => overwrite::check(&saved)?,
    }
    let drawing = Drawing::of(name, topology)?;
    let texts = [
        files.svg.as_deref().map(|path| (path, svg::render(name, &drawing))),
        files.dot.as_deref().map(|path| (path, dot::render(name, &drawing, topology))),
    ];
    let cannot = |path: &Path, error: io::Error| {
        BadInput(format!("cannot write {}: {error}", path.display()))
    };
    // Both are drafted before either takes its name.
    let mut drafts = Vec::new();
    for (path, text) in texts.into_iter().flatten() {
        drafts.push((path, draft(path, &text).map_err(|error| cannot(path, error))?, text));
    }
    for (path, draft, text) in drafts {
        match draft {
            Some(draft) => {
                give_to_user(draft.path());
                draft.persist(resolved(path)).map_err(|failure| cannot(path, failure.error))?;
            }
            None if is_stdout(path) => Output { json: false }.emit(&(), |()| text)?,
            None => fs::write(path, text).map_err(|error| cannot(path, error))?,
        }
    }
    Ok(())
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new(DrawingOptions::STDOUT)
}

/// `None` for a pipe or a device, which must not be renamed over.
fn draft(path: &Path, text: &str) -> io::Result<Option<NamedTempFile>> {
    match fs::metadata(path) {
        _ if is_stdout(path) => return Ok(None),
        Ok(found) if found.is_dir() => return Err(ErrorKind::IsADirectory.into()),
        Ok(found) if !found.is_file() => return Ok(None),
        _ => {}
    }
    let path = resolved(path);
    let mut draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().ok_or(ErrorKind::NotFound)?)
        // Its own message would name the draft.
        .map_err(|error| error.kind())?;
    draft.write_all(text.as_bytes())?;
    Ok(Some(draft))
}
